package generate

import (
	"fmt"
	"slices"
	"strings"
)

// A text is a file that is being written.
type text struct{ strings.Builder }

func (t *text) line(format string, args ...any) { fmt.Fprintf(t, format+"\n", args...) }

// oneOrList writes YAML for names that need no quotes.
func oneOrList(names []string) string {
	if len(names) == 1 {
		return names[0]
	}
	return "[" + strings.Join(names, ", ") + "]"
}

func (n *network) topology() string {
	var t text
	t.line(`name: %s

topology:
  defaults:
    kind: linux
    network-mode: none
    image-pull-policy: Never
    privileged: false
    cap-add: [NET_ADMIN, SYS_ADMIN]`, n.name)
	if n.ipv6 {
		t.line("    # A container starts with IPv6 disabled, and a router in it cannot set a sysctl.")
		t.line("    sysctls: {net.ipv6.conf.all.disable_ipv6: 0, net.ipv6.conf.all.forwarding: 1}")
	}
	t.line("\n  nodes:")
	for _, r := range n.routers {
		image, path := "phloem", "/etc/phloem/phloem.yml"
		if r.frr {
			image, path = "phloem-frr", "/etc/frr/frr.conf"
		}
		t.line(`    %s: {image: %s, binds: ["%s:%s:ro"]}`, r, image, r.file(), path)
	}
	ip := n.inFamily("ip", "ip -6")
	for _, r := range n.edge {
		t.line("    %s:\n      image: phloem-host\n      exec:", r.host())
		t.line("        - %s address add %s dev eth1", ip, n.onLink(n.hostAddress(r)))
		t.line("        - %s route add default via %s", ip, n.address(r, port{}))
	}
	t.line("\n  links:")
	for _, link := range n.links {
		a, b := link[0], link[1]
		t.line(`    - endpoints: ["%s:%s", "%s:%s"]`, a, a.to(b), b, b.to(a))
	}
	for _, r := range n.edge {
		t.line(`    - endpoints: ["%s:%s", "%s:eth1"]`, r, r.to(nil), r.host())
	}
	return t.String()
}

func (n *network) isRP(r *router) bool { return r == n.root && n.hasRP() }

func (n *network) phloemConfig(r *router) string {
	var t text
	var remark, settings string
	if n.isRP(r) {
		remark = " # the " + n.mode.RootName()
	}
	switch {
	case n.mode.Name == "proxy" && r == n.root:
		t.line("# The router above the proxies. It runs no PIM toward them.")
		fallthrough
	case n.mode.Name == "static":
		settings = ", passive: true"
	}
	t.line("interfaces:\n  lo: {address: %s}%s", n.alone(n.loopback(r)), remark)
	for _, p := range r.ports {
		t.line("  %s: {address: %s%s} # to %s", p.name, n.onLink(n.address(r, p)), settings, r.far(p))
	}
	t.line("bgp:\n  as: %d\n  router-id: 10.255.0.%d\n  neighbors:", r.as(), r.number)
	for _, p := range r.peers() {
		t.line("    - {address: %s, as: %d} # %s", n.address(p.peer, p), p.peer.as(), p.peer)
	}
	n.writeGroups(&t, r)
	return t.String()
}

func (n *network) writeGroups(t *text, r *router) {
	if n.mode.SourceSpecific {
		t.line("# %s is always source-specific, and needs no entry under groups.", n.inFamily("232.0.0.0/8", "ff3e::/32"))
		return
	}
	item := func(mode, settings string) { t.line("  - {range: %s, mode: %s%s}", n.groups(), mode, settings) }
	switch t.line("groups:"); {
	case n.mode.Name == "static":
		var tree []string
		for _, p := range r.ports {
			if n.onTree(r, p) {
				tree = append(tree, p.name)
			} else {
				t.line("  # %s is left out, since it would close a loop.", p.name)
			}
		}
		for i, from := range tree {
			item("static", fmt.Sprintf(", from: %s, to: %s", from, oneOrList(slices.Concat(tree[:i], tree[i+1:]))))
		}
	case n.mode.Name == "proxy" && r == n.root:
		item("bidir", ", rp: "+n.loopback(r))
	case n.mode.Name == "proxy":
		item("proxy", ", upstream: "+r.toward(n.root)[0].name)
	case n.mode.HasRP():
		item(n.mode.Name, ", rp: "+n.loopback(n.root))
	default:
		item(n.mode.Name, "")
	}
}

// frrConfig has the syntax of FRR 8, which FRR 10 takes too.
func (n *network) frrConfig(r *router) string {
	var t text
	ip := n.inFamily("ip", "ipv6")
	t.line("frr defaults datacenter\n%s forwarding", ip)
	if n.mode.RPLink {
		t.line("! FRR has no bidirectional mode, and takes the range for a sparse one.")
	}
	if n.mode.HasRP() {
		t.line("%s pim rp %s %s", ip, n.loopback(n.root), n.groups())
	}
	t.line("!\ninterface lo")
	if n.isRP(r) {
		t.line(" description the RP")
	}
	t.line(" %s address %s\n %[1]s pim", ip, n.alone(n.loopback(r)))
	for _, p := range r.ports {
		t.line("!\ninterface %s\n description to %s", p.name, r.far(p))
		if t.line(" %s address %s\n %[1]s pim", ip, n.onLink(n.address(r, p))); p.peer == nil {
			t.line(" %s", n.inFamily("ip igmp", "ipv6 mld"))
		}
	}
	if t.line("!\nrouter bgp %d\n bgp router-id 10.255.0.%d\n timers bgp 30 90", r.as(), r.number); n.ipv6 {
		t.line(" no bgp default ipv4-unicast")
	}
	for _, p := range r.peers() {
		t.line(" neighbor %s remote-as %d\n neighbor %[1]s timers connect 1", n.address(p.peer, p), p.peer.as())
	}
	t.line(" address-family %s unicast\n  redistribute connected", n.inFamily("ipv4", "ipv6"))
	for _, p := range r.peers() {
		if n.ipv6 {
			t.line("  neighbor %s activate", n.address(p.peer, p))
		}
	}
	t.line(" exit-address-family")
	return t.String()
}
