package sim_test

import (
	"errors"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/sim"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A tamperer makes every engine seem to break one rule, by changing what it asks for.
type tamperer func(*sim.Router, *mcast.Output)

// Each check has to catch a broken rule within a few seeds, on a network that
// passes when the rule is kept.
func TestTheCampaignCatchesBrokenRules(t *testing.T) {
	const tries = 60
	for _, c := range []struct {
		rule   string
		build  func(uint64) *world
		tamper tamperer
		want   error
	}{
		{"only the DF forwards", newBidir, forwardEverywhere, sim.ErrLoop},
		{"two forwarders assert", newSparse, sendNoAsserts, sim.ErrForwarders},
		{"a Join outlasts its period", newSSM, holdJoinsBriefly, sim.ErrDelivery},
		{"a Join expires", newUMP, holdJoinsForever, sim.ErrLeak},
	} {
		t.Run(c.rule, func(t *testing.T) {
			t.Parallel()
			for seed := uint64(1); seed <= tries; seed++ {
				w := c.build(seed)
				w.Tamper = c.tamper
				if err := w.campaign(); errors.Is(err, c.want) {
					t.Logf("seed %d, %v", seed, err)
					if err := c.build(seed).campaign(); err != nil {
						t.Errorf("seed %d fails with the rule kept too: %v", seed, err)
					}
					return
				}
			}
			t.Errorf("none of %d seeds ended in %q", tries, c.want)
		})
	}
}

// forwardEverywhere ignores lost elections (RFC 5015, section 3.3).
func forwardEverywhere(r *sim.Router, out *mcast.Output) {
	for i, change := range out.FIB.Trees {
		if change.Tree != nil {
			tree := fib.Tree{Upstream: change.Tree.Upstream}
			for _, p := range r.Ports {
				tree.Forwarder = append(tree.Forwarder, p.Index())
			}
			out.FIB.Trees[i].Tree = &tree
		}
	}
}

// sendNoAsserts breaks RFC 7761, section 4.6.
func sendNoAsserts(_ *sim.Router, out *mcast.Output) {
	out.Packets = slices.DeleteFunc(out.Packets, func(p mcast.Packet) bool {
		_, isAssert := parsePIM(p).(*wire.Assert)
		return isAssert
	})
}

// holdJoinsBriefly announces a hold time below t_periodic (RFC 7761, section 4.11).
func holdJoinsBriefly(_ *sim.Router, out *mcast.Output) {
	changeJoins(out, func(m *wire.JoinPrune) { m.HoldTime = joinPeriod * 9 / 10 })
}

// holdJoinsForever leaves the Expiry Timer of RFC 7761, section 4.5.1, nothing to do.
func holdJoinsForever(_ *sim.Router, out *mcast.Output) {
	changeJoins(out, func(m *wire.JoinPrune) { m.HoldTime = wire.Forever })
}

func changeJoins(out *mcast.Output, change func(*wire.JoinPrune)) {
	for i, p := range out.Packets {
		if m, ok := parsePIM(p).(*wire.JoinPrune); ok {
			change(m)
			out.Packets[i].Payload = m.Marshal()
		}
	}
}

func parsePIM(p mcast.Packet) (m wire.Message) {
	if p.Protocol == wire.ProtocolPIM {
		m, _ = wire.ParsePIM(p.Payload)
	}
	return m
}
