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
	// owners names the routers by their addresses.
	owners map[netip.Addr]string
	// data counts packets for routable groups, and channels holds its keys in
	// the order of their first packets.
	data     map[expect.Channel]int
	channels []expect.Channel
	// messages has each kind of entry in a Join/Prune after the message itself.
	messages []expect.Message
}

// add takes an IPv4 packet. A first fragment stands for the whole.
func (h *hearing) add(packet []byte) {
	header, err := ipv4.ParseHeader(packet)
	if err != nil || header.Len > header.TotalLen || header.TotalLen > len(packet) || header.FragOff != 0 {
		return
	}
	source, _ := netip.AddrFromSlice(header.Src.To4())
	destination, _ := netip.AddrFromSlice(header.Dst.To4())
	switch {
	case header.Protocol == wire.ProtocolPIM:
		if message, err := wire.ParsePIM(packet[header.Len:header.TotalLen]); err == nil {
			for _, name := range types(message) {
				h.messages = append(h.messages, expect.Message{Type: name, From: cmp.Or(h.owners[source], source.String())})
			}
		}
	case header.Protocol != wire.ProtocolIGMP && expect.Routable(destination):
		if h.data == nil {
			h.data = map[expect.Channel]int{}
		}
		channel := expect.Channel{Group: destination, Source: source}
		if h.data[channel]++; h.data[channel] == 1 {
			h.channels = append(h.channels, channel)
		}
	}
}

// types names a message, and then each kind of entry that it holds.
func types(message wire.Message) []string {
	names := []string{message.Name()}
	add := func(sources []wire.Source, shared, rpt, source string) {
		for _, s := range sources {
			name := source
			if s.Wildcard {
				name = shared
			} else if s.RPT {
				name = rpt
			}
			if !slices.Contains(names, name) {
				names = append(names, name)
			}
		}
	}
	if m, ok := message.(*wire.JoinPrune); ok {
		for _, set := range m.Groups {
			add(set.Joins, expect.SharedJoin, expect.RPTJoin, expect.SourceJoin)
			add(set.Prunes, expect.SharedPrune, expect.RPTPrune, expect.SourcePrune)
		}
	}
	return names
}

// count returns how many data packets match, and the channel of the first.
func (h hearing) count(want expect.Channel) (packets int, first expect.Channel) {
	for _, c := range h.channels {
		if cmp.Or(want.Group, c.Group) == c.Group && cmp.Or(want.Source, c.Source) == c.Source {
			packets, first = packets+h.data[c], cmp.Or(first, c)
		}
	}
	return packets, first
}

func fromTo(c expect.Channel) string {
	var text string
	if c.Source.IsValid() {
		text += " from " + c.Source.String()
	}
	if c.Group.IsValid() {
		text += " to " + c.Group.String()
	}
	return text
}

func silence(c expect.Silence, h hearing) (claim string, faults []string) {
	if n, first := h.count(c.Channel); n > 0 {
		faults = []string{fmt.Sprintf("%s carried %s, the first%s; expected silence", c.Link, report.Count(n, "data packet"), fromTo(first))}
	}
	return fmt.Sprintf("no data packet%s on %s", fromTo(c.Channel), c.Link), faults
}

func data(c expect.Data, h hearing) (claim string, faults []string) {
	n, _ := h.count(c.Channel)
	if n == 0 {
		faults = []string{fmt.Sprintf("%s carried no data packet%s", c.Link, fromTo(c.Channel))}
	}
	return fmt.Sprintf("%s%s on %s", report.Count(n, "data packet"), fromTo(c.Channel), c.Link), faults
}

func like(want expect.Message) func(expect.Message) bool {
	return func(m expect.Message) bool { return m.Type == want.Type && cmp.Or(want.From, m.From) == m.From }
}

func noMessages(c expect.NoMessages, h hearing) (claim string, faults []string) {
	var names []string
	var found []expect.Message
	for _, banned := range c.Any {
		names = append(names, describe(banned))
		for _, m := range h.messages {
			if like(banned)(m) {
				found = append(found, m)
			}
		}
	}
	if len(found) > 0 {
		faults = []string{fmt.Sprintf("%s carried %s; expected none", c.Link, tally(found))}
	}
	return fmt.Sprintf("not seen on %s: %s", c.Link, strings.Join(names, ", ")), faults
}

func messages(c expect.Messages, h hearing) (claim string, faults []string) {
	rest := h.messages
	for i, want := range c.InOrder {
		at := slices.IndexFunc(rest, like(want))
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
