package meter

import (
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/onesum"
	"github.com/phloem-router/phloem/internal/traffic"
	"github.com/phloem-router/phloem/labs/internal/capture"
	"github.com/phloem-router/phloem/labs/internal/packet"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A tap is a link that is listened to at its first end. If it has a host, that is the one.
type tap struct {
	ends     [2]topology.Endpoint
	host     bool
	listener *capture.Listener
	// The listener's lock guards the rest.
	groups []netip.Addr
	heard  linkCounts
}

// linkCounts is the data of one step on one tap.
type linkCounts struct {
	// from counts by the end that sent.
	from      [2]int
	tunnelled int
	// hops counts what came to the first end, by how far its TTL had fallen.
	hops [traffic.DefaultTTL]int
}

func (m *Meter) listen() (err error) {
	for _, link := range m.lab.Links {
		c := &tap{ends: link.Ends}
		if m.lab.Node(c.ends[1].Node).IsHost() {
			slices.Reverse(c.ends[:])
		}
		near := c.ends[0]
		c.host = m.lab.Node(near.Node).IsHost()
		if c.listener, err = capture.Listen(m.lab.Namespace(near.Node), near.Interface, c.hear); err != nil {
			return fmt.Errorf("listening on %s: %w", near, err)
		}
		m.taps = append(m.taps, c)
	}
	return nil
}

// Close ends the listening. The kernel takes a while over each socket.
func (m *Meter) Close() {
	var closing sync.WaitGroup
	for _, c := range m.taps {
		closing.Go(c.listener.Close)
	}
	closing.Wait()
}

// reset starts the counts afresh. Frames that were missed before now do not matter.
func (m *Meter) reset(groups []netip.Addr) {
	for _, c := range m.taps {
		_ = c.listener.Inspect(func() { c.groups, c.heard = groups, linkCounts{} })
	}
}

func (c *tap) hear(f capture.Frame) {
	at, ttl := findData(packet.InFrame(f.Data), c.groups)
	switch {
	case at < 0:
		return
	case at > 0:
		c.heard.tunnelled++
	}
	if f.Outgoing {
		c.heard.from[0]++
		return
	}
	c.heard.from[1]++
	if at == 0 && 0 < ttl && ttl <= traffic.DefaultTTL {
		c.heard.hops[traffic.DefaultTTL-ttl]++
	}
}

// findData returns where a packet holds the header of a UDP datagram for one of the groups, or -1, and
// that header's TTL. The place is 0 for a native one. Looking for the header itself serves every kind of tunnel, and
// shares no code with the routers. A first fragment stands for the whole.
func findData(b []byte, groups []netip.Addr) (at, ttl int) {
	const longestWrapping = 128
	for at := range min(longestWrapping+1, len(b)) {
		// IPv6 has no checksum to tell a header from other bytes, so only the outermost counts whatever its address.
		p, ok := packet.Parse(b[at:])
		isGroup := slices.Contains(groups, p.Destination)
		switch {
		case !ok, p.Source.Is4() && onesum.Add(0, p.Header) != 0xffff, p.Source.Is6() && at > 0 && !isGroup:
		case p.Later:
			return -1, 0
		case p.Protocol == unix.IPPROTO_UDP && isGroup:
			return at, p.TTL
		}
	}
	return -1, 0
}

// counts is the data of one or more sends.
type counts struct {
	sent, lost, tunnelled int
	// left counts by the end that packets left, on the links that have no host.
	left map[topology.Endpoint]int
	// arrivals counts what reached the receivers, and hops the routers that those packets had passed.
	arrivals, hops, longest int
}

// countData takes what the taps have heard since they were reset.
func (m *Meter) countData(deliveries []report.Delivery) (counts, error) {
	t, streams := counts{left: map[topology.Endpoint]int{}}, map[string]bool{}
	for _, d := range deliveries {
		if stream := d.From + " " + d.Group.String(); !streams[stream] {
			streams[stream], t.sent = true, t.sent+d.Sent
		}
		t.lost += d.Lost
	}
	for _, c := range m.taps {
		var h linkCounts
		if err := c.listener.Inspect(func() { h = c.heard }); err != nil {
			return t, fmt.Errorf("listening on %s: %w", c.ends[0], err)
		}
		switch {
		case !c.host:
			t.left[c.ends[0]], t.left[c.ends[1]], t.tunnelled = h.from[0], h.from[1], t.tunnelled+h.tunnelled
		case slices.ContainsFunc(deliveries, func(d report.Delivery) bool { return d.To == c.ends[0].Node && d.Expected > 0 }):
			for hops, n := range h.hops {
				if n > 0 {
					t.add(counts{arrivals: n, hops: n * hops, longest: hops})
				}
			}
		}
	}
	return t, nil
}

func (t *counts) add(more counts) {
	t.sent, t.lost, t.tunnelled = t.sent+more.sent, t.lost+more.lost, t.tunnelled+more.tunnelled
	t.arrivals, t.hops, t.longest = t.arrivals+more.arrivals, t.hops+more.hops, max(t.longest, more.longest)
	if t.left == nil {
		t.left = maps.Clone(more.left)
		return
	}
	for end, n := range more.left {
		t.left[end] += n
	}
}

func (t counts) report(taps []*tap) report.Traffic {
	out := report.Traffic{Sent: t.sent, Lost: t.lost, Tunnelled: t.tunnelled, LongestHops: t.longest, Links: []report.Load{}}
	if t.arrivals > 0 {
		out.MeanHops = math.Round(100*float64(t.hops)/float64(t.arrivals)) / 100
	}
	for _, c := range taps {
		if a, b := c.ends[0], c.ends[1]; !c.host {
			out.Links = append(out.Links, report.Load{From: a.String(), To: b.String(), Forward: t.left[a], Back: t.left[b]})
			out.Copies += t.left[a] + t.left[b]
		}
	}
	return out
}
