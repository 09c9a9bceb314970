package router

import (
	"testing"

	"github.com/phloem-router/phloem/router/internal/config"
)

// A router takes over from a crashed one of an earlier release only if their digests agree.
func TestNewKeysLeaveTheDigestOfAnOldConfigurationAlone(t *testing.T) {
	c, err := config.Load("internal/config/testdata/full.yml")
	if err != nil {
		t.Fatal(err)
	}
	if got, want := digest(c), "2ca95557b2cafad838317aea92c4b7a89b4f1994a4acac7d296f854fb0b7f57c"; got != want {
		t.Errorf("the digest is %s, want %s", got, want)
	}
}
