package bgp

import (
	"log/slog"
	"testing"

	api "github.com/osrg/gobgp/v3/api"

	"github.com/phloem-router/phloem/internal/testenv"
)

func TestGoBGPStillHasItsAcceptQueue(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	s, _, err := newServer("", slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	defer s.Stop()
	global := &api.Global{Asn: 1, RouterId: "10.0.0.1", ListenAddresses: []string{"0.0.0.0"}}
	if err := s.StartBgp(t.Context(), &api.StartBgpRequest{Global: global}); err != nil {
		t.Fatal(err)
	}
	if acceptQueue(s) == nil {
		t.Error("this version of GoBGP cannot be handed connections, so sessions take seconds to start")
	}
}
