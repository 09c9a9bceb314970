package instance

import (
	"cmp"
	"maps"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/mcast/internal/protocol"
)

func (l *link) everything() fib.Key { return fib.Key{Group: l.family().AllGroups()} }

func flowOf(u fib.Upcall) fib.Key { return protocol.Key(u.Source, u.Group) }

func compareKeys(a, b fib.Key) int {
	return cmp.Or(a.Group.Compare(b.Group), a.Source.Compare(b.Source))
}

func sortedKeys[R any](records map[fib.Key]R) []fib.Key {
	return slices.SortedFunc(maps.Keys(records), compareKeys)
}

// closed lists the packets for which the router is no forwarder on the link, in order.
func (l *link) closed() (keys []fib.Key) {
	if l.Closed {
		return []fib.Key{l.everything()}
	}
	for _, r := range l.forwarders {
		if r.isClosed() {
			keys = append(keys, r.closed)
		}
	}
	for flow, d := range l.duplicates {
		if d.hold.Running() {
			keys = append(keys, flow)
		}
	}
	slices.SortFunc(keys, compareKeys)
	return slices.Compact(keys)
}

func (l *link) closedRows() (rows []status.Traffic) {
	for _, key := range l.closed() {
		rows = append(rows, status.Traffic{Groups: key.Group, Source: key.Source})
	}
	return rows
}

func (l *link) isClosedFor(source, group netip.Addr) bool {
	return slices.ContainsFunc(l.networks.Closed, func(k fib.Key) bool { return k.Covers(source, group) })
}

// isClosedBelow is the data plane's rule for the packets that the engine forwards. A nil link is open.
func (l *link) isClosedBelow(source, group netip.Addr) bool {
	return l != nil && l.isClosedFor(source, group) && !l.isUpstream(group)
}

// isUpstream reports whether a group's packets go up the link, which no closing prevents.
func (l *link) isUpstream(group netip.Addr) bool {
	m, mapping := l.instance.modeOf(group)
	_, bidirectional := m.(protocol.Bidirectional)
	return mapping.Upstream == l.Name || bidirectional && l.instance.env.RPF.Path(mapping.RP).Interface == l.Index
}

// installClosed follows the closing or opening of the link for some packets.
func (l *link) installClosed(key fib.Key, reason string) {
	env := &l.instance.env
	l.networks.Closed = l.closed()
	env.FIB.SetNetworks(l.networks)
	event, about := status.Event{Kind: status.LinkOpened, Source: key.Source, Reason: reason}, []any{"interface", l.Name, "groups", key.Group}
	if key.Group.IsSingleIP() {
		event.Group = key.Group.Addr()
	}
	if key.Source.IsValid() {
		about = append(about, "source", key.Source)
	}
	if about = append(about, "reason", reason); slices.Contains(l.networks.Closed, key) {
		event.Kind = status.LinkClosed
		env.Warn("stopped forwarding onto a link", about...)
	} else {
		env.Log.Info("may forward onto a link again", about...)
	}
	l.tell(event)
}

// closure tells "explain" why the link is closed for a source, if it is. The zero Addr stands for any.
func (l *link) closure(source, group netip.Addr) status.Closure {
	if l.Closed {
		return l.whole.Closure
	}
	concerns := func(k fib.Key) bool { return k.Covers(cmp.Or(source, k.Source), group) }
	for _, flow := range sortedKeys(l.forwarders) {
		if r := l.forwarders[flow]; concerns(r.closed) {
			return status.Closure{Cause: status.SecondForwarder, Source: r.closed.Source, Peer: l.Neighbors.ByMAC(r.mac), MAC: macText(r.mac)}
		}
	}
	for _, flow := range sortedKeys(l.duplicates) {
		if d := l.duplicates[flow]; d.hold.Running() && concerns(flow) {
			return status.Closure{Cause: status.Duplicates, Source: flow.Source, Peer: d.peer}
		}
	}
	return status.Closure{}
}

func macText(mac [6]byte) string {
	if mac == [6]byte{} {
		return ""
	}
	return net.HardwareAddr(mac[:]).String()
}

// denies reports whether a source's packets may not cross the link, and counts some for the rule that decides.
func (l *link) denies(d fib.Direction, source, group netip.Addr, packets uint64) bool {
	if l == nil {
		return false
	}
	at := l.Rules.Match(d, source, group)
	denied := at >= 0 && !l.Rules[at].Allow
	if denied && d == fib.Out && packets > 0 { // as the data planes do
		l.instance.note(request{protocolData, l.Index, source, group, source}, refusal{reason: "denied", lifetime: time.Minute})
	}
	if at >= 0 && packets > 0 {
		l.matches[l.Rules[at]] += packets
	}
	return denied
}

// ruleRows lists the rules that can match a group and a source. The zero Addr stands for any.
func (l *link) ruleRows(source, group netip.Addr) (rows []status.Rule) {
	seen := map[fib.Rule]bool{}
	for at, r := range l.Rules {
		if !l.family().Has(r.Group.Addr()) || group.IsValid() && !r.Group.Contains(group) || source.IsValid() && r.Source.IsValid() && !r.Source.Contains(source) {
			continue
		}
		row := status.Rule{Interface: l.Name, Number: at + 1, Action: status.Deny, Direction: r.Direction.String(), Source: r.Source, Group: r.Group}
		if r.Allow {
			row.Action = status.Allow
		}
		if !seen[r] { // a repeat never matches
			seen[r], row.Packets = true, l.matches[r]
		}
		rows = append(rows, row)
	}
	return rows
}
