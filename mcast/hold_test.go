package mcast_test

import (
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

// A detour has an RP that serves a LAN from the shared tree, and whose own Join for
// the source goes by a side router across that LAN. The first hop wins the Assert
// there, which leaves the RP with no reason to ask for the source.
type detour struct {
	*mixture
	root, side, first, last *sim.Router
	lan                     *sim.Link
	source, member          *sim.Host
}

// detour takes the kinds of the RP, the side router, the first hop and the last hop.
func (m *mixture) detour(kinds string) *detour {
	r := m.add(kinds)
	d := &detour{mixture: m, root: r[0], side: r[1], first: r[2], last: r[3]}
	m.AddLink(d.root, d.side)
	d.lan = m.AddLink(r...)
	d.root.On(d.lan).SetCost(30)
	d.source, d.member = m.AddLink(d.first).AddHost(3), m.AddLink(d.last).AddHost(3)
	return d
}

// slowly is settled for a source whose packets are further apart than a contest lasts.
func (m *mixture) slowly(from *sim.Host) {
	m.t.Helper()
	m.story.stream(from, group, 10*time.Second, time.Second)
	m.exact(m.story.stream(from, group, 10*time.Minute, time.Second))
}

func (d *detour) holdsTheWinnerWhileTheSourceSends() {
	d.t.Helper()
	d.begin(d.root, d.member)
	d.slowly(d.source)
	d.Run(15 * time.Minute)
	for _, r := range d.Routers {
		d.want(r.Name+"'s sources after a long silence", sourcesAt(r), "[]")
	}
}

func TestARouterThatNeverSwitchesHoldsTheWinnerOfAnAssert(t *testing.T) {
	d := newMixture(t, "sparse").detour("nnnn")
	d.last.Configure = func(c *mcast.Config) { c.Sparse.NeverSwitch = true }
	d.holdsTheWinnerWhileTheSourceSends()
}

func TestANewRouterHoldsTheWinnerOfAnAssertAgainstAnOldRP(t *testing.T) {
	for _, kinds := range []string{"onnn", "onon", "oonn"} {
		bothModes(t, func(m *mixture) { m.detour(kinds).holdsTheWinnerWhileTheSourceSends() })
	}
}

// The old r3 switches to the source tree, and prunes the source at the RP.
func TestABordersJoinDoesNotCancelAPruneThatItLetPass(t *testing.T) {
	bothModes(t, func(m *mixture) {
		r := m.add("ono")
		lan := m.AddLink(r...)
		r[0].On(lan).SetCost(30)
		r[1].On(m.AddLink(r[0], r[1])).SetCost(30)
		source := m.AddLink(r[1]).AddHost(3)
		m.begin(r[0], m.AddLink(r[2]).AddHost(3))
		m.Run(20 * time.Second)
		source.Join(group) // later, so that the border's Join suppresses the other
		m.stream(source, 5*time.Second)
		m.exact(m.stream(source, 150*time.Second))
		m.want("further Asserts", len(m.sent(lan, "assert")), 0)
	})
}

// The old r2 has the source on a link of its own, and so prunes it at the RP.
func TestABorderOverridesAPruneForTheHostsOnItsUpstreamLink(t *testing.T) {
	bothModes(t, func(m *mixture) {
		m.draft = true
		r := m.add("oon")
		m.Sparse.NeverSwitch = true
		lan := m.AddLink(r...)
		source := m.AddLink(r[1], r[2]).AddHost(3)
		root := m.add("n")[0]
		m.AddLink(root, r[0])
		m.begin(root, lan.AddHost(3), m.AddLink(r[1]).AddHost(3))
		m.slowly(source)
	})
}

func TestAWinnerThatIsTheOnlyMemberHoldsItself(t *testing.T) {
	bothModes(t, func(m *mixture) {
		d := m.detour("onnn")
		d.member = d.source
		d.holdsTheWinnerWhileTheSourceSends()
	})
}
