package mcast_test

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/protocols"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/autorp"
	"github.com/phloem-router/phloem/mcast/internal/sim"
)

var announceGroup, discoveryGroup = autorp.Announcement.Group(), autorp.Mapping.Group()

// An autoDomain is routers in a line, each with a host, that listen for Auto-RP and have its default timers.
type autoDomain struct {
	*story
	r     []*sim.Router
	h     []*sim.Host
	roles []*mcast.Config
	// frames counts the data packets on each link, by group.
	frames map[netip.Addr]map[*sim.Link]int
}

func newAutoDomain(t *testing.T, routers int) *autoDomain {
	d := &autoDomain{story: newStory(t)}
	for i := range routers {
		r, role := d.AddRouter(), &mcast.Config{AutoRP: mcast.AutoRP{Listen: true}}
		r.Configure = func(c *mcast.Config) {
			c.AutoRP, c.Limits, c.CandidateBSR, c.CandidateRPs = role.AutoRP, role.Limits, role.CandidateBSR, role.CandidateRPs
		}
		if i > 0 {
			d.AddLink(d.r[i-1], r)
		}
		d.r, d.h, d.roles = append(d.r, r), append(d.h, d.AddLink(r).AddHost(3)), append(d.roles, role)
	}
	d.frames = map[netip.Addr]map[*sim.Link]int{announceGroup: {}, discoveryGroup: {}}
	d.Tap = func(f sim.Frame) {
		if _, to := fib.Addresses(f.Packet); d.frames[to] != nil {
			d.frames[to][f.Link]++
		}
	}
	return d
}

func (d *autoDomain) start() *autoDomain {
	d.Start()
	d.Run(5 * time.Second)
	return d
}

func (d *autoDomain) agent(i int) { d.roles[i].AutoRP.Agent = d.r[i].Loopback.Addr() }

func prefixesIn(text string) (all []netip.Prefix) {
	for word := range strings.FieldsSeq(text) {
		all = append(all, prefix(word))
	}
	return all
}

func (d *autoDomain) candidate(i int, ranges string) *mcast.AutoRPCandidate {
	d.roles[i].AutoRP.Candidates = []mcast.AutoRPCandidate{{Address: d.r[i].Loopback.Addr(), Groups: prefixesIn(ranges)}}
	return &d.roles[i].AutoRP.Candidates[0]
}

// rpOf reads ranges that are sparse, or negative after "-".
func rpOf(addr, ranges string) autorp.RP {
	rp := autorp.RP{Addr: ip(addr)}
	for word := range strings.FieldsSeq(ranges) {
		text, negative := strings.CutPrefix(word, "-")
		rp.Ranges = append(rp.Ranges, autorp.Range{Groups: prefix(text), Mode: map[bool]string{false: "sparse", true: "dense"}[negative]})
	}
	return rp
}

func mappingOf(hold time.Duration, rps ...autorp.RP) []byte {
	return (&autorp.Message{Type: autorp.Mapping, HoldTime: hold, RPs: rps}).Marshal()
}

// tell has a host play the agent.
func (d *autoDomain) tell(host int, hold time.Duration, rps ...autorp.RP) {
	d.h[host].Link.SendAutoRP(d.h[host].Addr, discoveryGroup, 16, mappingOf(hold, rps...))
	d.Run(300 * time.Millisecond)
}

// has requires the active mappings from Auto-RP of some routers, each as "RANGE MODE RP".
func (d *autoDomain) has(routers []*sim.Router, want ...string) {
	d.t.Helper()
	for _, r := range routers {
		var got []string
		for _, m := range r.Report(status.RP).RP {
			if m.Origin == "auto-rp" && m.Active {
				got = append(got, strings.TrimSuffix(fmt.Sprint(m.Range, " ", m.Mode, " ", m.RP), " invalid IP"))
			}
		}
		if !slices.Equal(got, want) {
			d.t.Fatalf("at %v %s has %q, want %q", d.Now(), r.Name, got, want)
		}
	}
}

// floodsOnce requires that each link carries the next packet of a group once, and no other.
func (d *autoDomain) floodsOnce(to netip.Addr, send func()) {
	d.t.Helper()
	clear(d.frames[to])
	send()
	for _, l := range d.Links {
		if got := d.frames[to][l]; got != 1 {
			d.t.Errorf("at %v %s carried %d packets to %s, want 1", d.Now(), l.Name, got, to)
		}
	}
}

func (d *autoDomain) droppedOne(router int, reason string) {
	d.t.Helper()
	if got := dropped(d.r[router], "auto-rp", reason); got != 1 {
		d.t.Errorf("%s dropped %d as %s, want 1", d.r[router].Name, got, reason)
	}
}

// blames requires the causes that explain finds for a group, beside "no-range".
func (d *autoDomain) blames(router int, to string, want ...string) {
	d.t.Helper()
	x := d.r[router].Inspect(ip(to), netip.Addr{})
	protocols.Explain(x)
	var got []string
	for _, p := range x.Problems {
		got = append(got, p.Cause)
	}
	if !slices.Equal(got, append(want, "no-range")) {
		d.t.Errorf("at %v %s finds %+v, want %q", d.Now(), d.r[router].Name, x.Problems, want)
	}
}
