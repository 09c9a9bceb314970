package check

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"golang.org/x/net/ipv4"

	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/mcast/wire"
)

// A hearing is what has passed a link.
type hearing struct {
	// owners names the routers on the link by their addresses.
	owners map[netip.Addr]string
	// data counts packets for routable groups, and firstData describes one.
	data      int
	firstData string
	messages  []expect.Message
}

// add takes an IPv4 packet.
func (h *hearing) add(packet []byte) {
	header, err := ipv4.ParseHeader(packet)
	if err != nil || header.Len > header.TotalLen || header.TotalLen > len(packet) {
		return
	}
	source, _ := netip.AddrFromSlice(header.Src.To4())
	destination, _ := netip.AddrFromSlice(header.Dst.To4())
	switch {
	case header.Protocol == wire.ProtocolPIM:
		if message, err := wire.ParsePIM(packet[header.Len:header.TotalLen]); err == nil {
			h.messages = append(h.messages, expect.Message{Type: message.Name(), From: cmp.Or(h.owners[source], source.String())})
		}
	case header.Protocol != wire.ProtocolIGMP && expect.Routable(destination):
		if h.data++; h.data == 1 {
			h.firstData = fmt.Sprintf("from %s to %s", source, destination)
		}
	}
}

func silence(c expect.Silence, h hearing) (claim string, faults []string) {
	if h.data > 0 {
		faults = []string{fmt.Sprintf("%s carried %s, the first %s; expected silence",
			c.Link, report.Count(h.data, "data packet"), h.firstData)}
	}
	return fmt.Sprintf("no data packet on %s", c.Link), faults
}

func messages(c expect.Messages, h hearing) (claim string, faults []string) {
	rest := h.messages
	for i, want := range c.InOrder {
		at := slices.IndexFunc(rest, func(m expect.Message) bool {
			return m.Type == want.Type && cmp.Or(want.From, m.From) == m.From
		})
		if at >= 0 {
			rest = rest[at+1:]
			continue
		}
		missing := fmt.Sprintf("%s carried no %s", c.Link, describe(want))
		if i > 0 {
			missing += " after the " + describe(c.InOrder[i-1])
		}
		return "", []string{missing, "it carried: " + tally(h.messages)}
	}
	var names []string
	for _, m := range c.InOrder {
		names = append(names, describe(m))
	}
	return fmt.Sprintf("seen on %s: %s", c.Link, strings.Join(names, ", then ")), nil
}

func describe(m expect.Message) string {
	if m.From == "" {
		return m.Type
	}
	return m.Type + " from " + m.From
}

// tally counts messages of each kind, in the order of their first appearance.
func tally(all []expect.Message) string {
	var kinds []expect.Message
	counts := map[expect.Message]int{}
	for _, m := range all {
		if counts[m]++; counts[m] == 1 {
			kinds = append(kinds, m)
		}
	}
	var parts []string
	for _, m := range kinds {
		parts = append(parts, fmt.Sprintf("%s (%d)", describe(m), counts[m]))
	}
	return cmp.Or(some(parts), "no PIM message")
}
