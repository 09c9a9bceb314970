package generate

import (
	"fmt"
	"slices"

	"github.com/phloem-router/phloem/internal/words"
)

// plan is the lab's expect.yml.
func (n *network) plan() string {
	var t text
	t.line("summary: %s\n\nsteps:", n.summary())
	senders := n.senders()
	n.writeConvergence(&t, senders)
	// A source-specific join names one sender, and FRR can cut a source off if it has a member beside it.
	if !n.mode.SourceSpecific && !n.hasFRR() {
		n.writeStream(&t, n.group(1), senders, n.edge)
		return t.String()
	}
	for i, sender := range senders {
		n.writeStream(&t, n.group(i+1), senders[i:i+1], slices.DeleteFunc(slices.Clone(n.edge), func(r *router) bool { return r == sender }))
	}
	return t.String()
}

func (n *network) summary() string {
	summary := fmt.Sprintf("The mode %s%s on %s", n.mode.Name, n.inFamily("", " in IPv6"), n.title)
	if n.hasFRR() {
		summary += ", with FRR on " + words.List(slices.DeleteFunc(slices.Clone(n.routers), func(r *router) bool { return !r.frr }))
	}
	return summary
}

// senders returns the routers of the first host and of the one farthest from it.
func (n *network) senders() []*router {
	hops := distances(n.edge[0])
	return []*router{n.edge[0], slices.MaxFunc(n.edge, func(a, b *router) int { return hops[a] - hops[b] })}
}

func hostsOf(routers []*router) (names []string) {
	for _, r := range routers {
		names = append(names, r.host())
	}
	return names
}

func (n *network) writeConvergence(t *text, senders []*router) {
	if t.line("  - name: BGP converges, and the routers find each other"); n.hasFRR() {
		t.line("    timeout: 90s")
	}
	t.line("    wait:\n      - bgp: {state: established}")
	if !n.mode.Configured {
		n.writeCondition(t, "neighbors", "", func(r *router) string { return fmt.Sprint("count: ", len(r.peers())) })
	}
	// A tree that moves to a better route loses packets, so those that trees follow must be final.
	if n.mode.HasRP() {
		n.writePaths(t, n.root, n.loopback(n.root), "the "+n.mode.RootName(), true)
	}
	followsSources := !n.mode.OwnRoutes && !n.mode.RPLink && n.mode.Name != "cbt"
	for _, r := range n.edge {
		n.writePaths(t, r, n.hostAddress(r), r.host(), followsSources && slices.Contains(senders, r))
	}
}

// writePaths waits for the routes to an address at a router, and if exact for the shortest.
func (n *network) writePaths(t *text, target *router, address, remark string, exact bool) {
	n.writeCondition(t, "rpf", remark, func(r *router) string {
		switch ports := r.toward(target); {
		case !exact, r.frr && len(ports) > 1: // FRR does not count its paths
			return "address: " + address
		case r == target:
			return ""
		case len(ports) > 1:
			return fmt.Sprintf("address: %s, paths: %d", address, len(ports))
		default:
			return "address: " + address + ", interface: " + ports[0].name
		}
	})
}

// writeCondition gives routers of which the same is asked one line. It asks nothing where keys is empty.
func (n *network) writeCondition(t *text, kind, remark string, keys func(*router) string) {
	var order []string
	routers := map[string][]string{}
	for _, r := range n.routers {
		if k := keys(r); k != "" {
			if routers[k] = append(routers[k], r.name); len(routers[k]) == 1 {
				order = append(order, k)
			}
		}
	}
	if remark != "" {
		remark = " # " + remark
	}
	for _, k := range order {
		if len(routers[k]) < len(n.routers) {
			k = "at: " + oneOrList(routers[k]) + ", " + k
		}
		t.line("      - %s: {%s}%s", kind, k, remark)
	}
}

func (n *network) writeStream(t *text, group string, senders, members []*router) {
	from, to := hostsOf(senders), hostsOf(members)
	channel, source := group, ""
	if n.mode.SourceSpecific {
		channel, source = group+" from "+from[0], ", source: "+from[0]
	}
	who := "The hosts join"
	if len(members) < len(n.edge) {
		who = "All hosts but " + from[0] + " join"
	}
	t.line("\n  - name: %s %s\n    join: {hosts: %s, group: %s%s}\n", who, channel, oneOrList(to), group, source)
	var settings string
	if n.hasFRR() {
		t.line("  # Uncounted packets go ahead, since FRR can lose a new source's first ones.")
		settings = ", rate: 50, warm-up: 90s"
	}
	t.line("  - name: Every packet from %s arrives once, and pings are answered", words.List(from))
	t.line("    send: {from: %s, group: %s, count: 20, ping: true%s}", oneOrList(from), group, settings)
}
