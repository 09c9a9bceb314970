package dense_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/router"
)

func TestDenseTimersMustFitTheirPacketsAndEachOther(t *testing.T) {
	for settings, want := range map[string]string{
		"refresh-interval: 300s":                     "use 1s to 255s",
		"refresh-interval: 210s":                     "must be shorter than prune-hold-time",
		"prune-hold-time: 30s":                       "must be longer than refresh-interval",
		"state-refresh: false, refresh-interval: 5s": "has no effect",
		"state-refresh: false, prune-hold-time: 30s": "<nil>",
	} {
		if err := router.Check("r.yml", []byte("interfaces: [eth1]\ndense: {"+settings+"}")); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%s: got %v, want %q", settings, err, want)
		}
	}
}
