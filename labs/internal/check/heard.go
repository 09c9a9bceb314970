package check

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/words"
	"github.com/phloem-router/phloem/labs/internal/expect"
)

// The judges in this file are those of the conditions that listen on a link.

// traits describes packets, in words that follow the noun.
func traits(p expect.Packets) string {
	var text string
	if p.Source.IsValid() {
		text += " from " + p.Source.String()
	}
	if p.Group.IsValid() {
		text += " to " + p.Group.String()
	}
	if p.By != "" {
		text += " by " + p.By
	}
	text += phrase(p.UMP, " without UMP", " with UMP", " with UMP for ")
	return text + phrase(p.UnicastTo, " as MAC multicast", " as MAC unicast", " as MAC unicast to ")
}

func phrase(router, none, some, named string) string {
	switch router {
	case "":
		return ""
	case expect.None:
		return none
	case expect.Any:
		return some
	}
	return named + router
}

func silence(c expect.Silence, h linkLog) (claim string, faults []string) {
	if n, first := h.count(c.Packets); n > 0 {
		example := c.Packets
		example.Channel = first.Channel
		faults = []string{fmt.Sprintf("%s carried %s, the first%s; expected silence", c.Link, words.Count(n, "data packet"), traits(example))}
	}
	return fmt.Sprintf("no data packet%s on %s", traits(c.Packets), c.Link), faults
}

func data(c expect.Data, h linkLog) (claim string, faults []string) {
	n, _ := h.count(c.Packets)
	found := words.Count(n, "data packet") + traits(c.Packets)
	switch {
	case n == 0:
		faults = []string{fmt.Sprintf("%s carried no data packet%s", c.Link, traits(c.Packets))}
		for _, kind := range h.kinds[:min(len(h.kinds), 4)] {
			faults = append(faults, fmt.Sprintf("it carried %d%s", h.data[kind], traits(kind)))
		}
	case c.Count != 0 && n != c.Count:
		faults = []string{fmt.Sprintf("%s carried %s; expected %d", c.Link, found, c.Count)}
	}
	return fmt.Sprintf("%s on %s", found, c.Link), faults
}

func like(want expect.Message) func(expect.Message) bool {
	return func(m expect.Message) bool { return m.Type == want.Type && cmp.Or(want.From, m.From) == m.From }
}

func forGroup(group netip.Addr) string {
	if !group.IsValid() {
		return ""
	}
	return " for " + group.String()
}

func noMessages(c expect.NoMessages, h linkLog) (claim string, faults []string) {
	var found []expect.Message
	for _, banned := range c.Any {
		for _, m := range h.about(c.Group) {
			if like(banned)(m) {
				found = append(found, m)
			}
		}
	}
	if len(found) > 0 {
		faults = []string{fmt.Sprintf("%s carried %s%s; expected none", c.Link, countByKind(found), forGroup(c.Group))}
	}
	return fmt.Sprintf("not seen on %s%s: %s", c.Link, forGroup(c.Group), strings.Join(words.Of(c.Any), ", ")), faults
}

func messages(c expect.Messages, h linkLog) (claim string, faults []string) {
	all := h.about(c.Group)
	rest := all
	for i, want := range c.InOrder {
		at := slices.IndexFunc(rest, like(want))
		if at >= 0 {
			rest = rest[at+1:]
			continue
		}
		missing := fmt.Sprintf("%s carried no %s%s", c.Link, want, forGroup(c.Group))
		if i > 0 {
			missing += " after the " + c.InOrder[i-1].String()
		}
		return "", []string{missing, "it carried" + forGroup(c.Group) + ": " + countByKind(all)}
	}
	return fmt.Sprintf("seen on %s%s: %s", c.Link, forGroup(c.Group), strings.Join(words.Of(c.InOrder), ", then ")), nil
}

// countByKind counts messages of each kind, in the order of their first appearance.
func countByKind(all []expect.Message) string {
	var kinds []expect.Message
	counts := map[expect.Message]int{}
	for _, m := range all {
		if counts[m]++; counts[m] == 1 {
			kinds = append(kinds, m)
		}
	}
	var parts []string
	for _, m := range kinds {
		parts = append(parts, fmt.Sprintf("%s (%d)", m, counts[m]))
	}
	return cmp.Or(some(parts), "no PIM message")
}
