package faults_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
)

// withVRFs reports whether a top-level test can go on here. If this kernel has no VRFs, it has run in the guest.
func withVRFs(t *testing.T) bool {
	t.Helper()
	out, err := newNode(t, "probe").try("", "ip", "link", "add", "red", "type", "vrf", "table", "10")
	switch {
	case err == nil:
		return true
	case os.Getenv("PHLOEM_GUEST") != "":
		t.Fatalf("the guest has no VRFs: %s", out)
	case os.Getenv("PHLOEM_LONG") != "true":
		t.Skip("this kernel has no VRFs, and the guest takes long; set PHLOEM_LONG=true")
	}
	testenv.NeedTool(t, "qemu-system-x86_64")
	script, err := filepath.Abs("../../scripts/in-guest")
	must(t, err)
	self, err := os.Executable()
	must(t, err)
	guest := exec.CommandContext(t.Context(), script, self, "-test.run=^"+t.Name()+"$", "-test.v")
	guest.Dir, guest.Env = t.TempDir(), append(os.Environ(), binaryEnv+"="+phloem)
	if text, err := guest.CombinedOutput(); err != nil || !strings.Contains(string(text), "--- PASS: "+t.Name()+" ") {
		t.Fatalf("in the guest: %v\n%s", err, text)
	}
	return false
}

// A tenant is h1 - r1 - r2 - h2 in one VRF, with the addresses and the ranges of every other. r2 is the RP.
type tenant struct {
	*network
	name   string
	table  int
	h1, h2 *host
	// These are the same hosts, as senders in IPv6.
	h1v6, h2v6 *host
}

// newTenant adds a VRF to a network of two routers, or for "" takes the default one. It is yet to have routes. Each link of
// the routers is named after the node at its other end and the VRF, as "h1red" is.
func newTenant(base *network, name string, table int) *tenant {
	t := base.t
	t.Helper()
	v := &tenant{network: base, name: name, table: table}
	if name != "" {
		v.network = &network{t: t, r: make([]*router, 3), links: map[string][]int{}, trunks: []string{"10.0.12"}}
		for i, whole := range base.r[1:] {
			r := &router{node: new(*whole.node), number: i + 1, dir: whole.dir, vrf: name, interfaces: map[string][]string{}, sections: map[string]string{}}
			r.name += name
			r.sections["groups"] = "[{range: 239.0.0.0/8, mode: bidir, rp: 10.255.0.2}, {range: 238.0.0.0/8, mode: sparse, rp: 10.255.0.2}]"
			r.set(name, fmt.Sprintf("address: 10.255.0.%d/32", r.number))
			v.r[r.number], whole.vrfs = r, append(whole.vrfs, r)
		}
		connect(v.r[1].node, v.r[2].node)
		v.attach(v.r[1], v.r[2].name, "10.0.12")
		v.attach(v.r[2], v.r[1].name, "10.0.12")
	}
	var hosts []*host
	for _, r := range v.r[1:] {
		lan := fmt.Sprintf("10.%d.0", r.number)
		h := newHost(t, fmt.Sprint("h", r.number, name), r.name, lan+".9/24", func(h *node) { connect(h, r.node) })
		v.attach(r, h.name, lan)
		hosts = append(hosts, h, h.ipv6())
	}
	v.h1, v.h1v6, v.h2, v.h2v6 = hosts[0], hosts[1], hosts[2], hosts[3]
	return v
}

// makeDevice leaves the device down, for the router to set up.
func (v *tenant) makeDevice(number int) {
	r := v.r[number]
	r.t.Helper()
	lines := []string{fmt.Sprintf("link add %s type vrf table %d", v.name, v.table)}
	for name := range r.interfaces {
		if name != v.name {
			lines = append(lines, "link set "+name+" master "+v.name)
		}
	}
	r.ip(lines...)
}

func (v *tenant) makeDevices() { v.t.Helper(); v.makeDevice(1); v.makeDevice(2) }

// routeBothByBGP has a session in each family.
func (v *tenant) routeBothByBGP(settings string) {
	for _, r := range v.r[1:] {
		peer := fmt.Sprintf("{address: 10.0.12.%[1]d, as: %[1]d, %s}", 3-r.number, settings)
		r.sections["bgp"] = fmt.Sprintf("{as: %d, neighbors: [%s, %s]}", r.number, peer, inIPv6(peer))
	}
	v.addIPv6()
}

// An emulated guest cannot keep the usual rate up.
const guestRate = 100

func (v *tenant) join(group string, port uint16) *flow {
	v.t.Helper()
	from := v.h1
	if addr(group).Is6() {
		from = v.h1v6
	}
	f := joinOn(from, group, port, v.h2)
	f.config.Rate = guestRate
	return f
}

// expectDelivery sends the same groups, on the same ports and from the same addresses, in each VRF. Every member
// has to get each packet of its own VRF once, and none of another's.
func expectDelivery(tenants []*tenant, groups ...string) {
	tenants[0].t.Helper()
	var probes streams
	for _, group := range groups {
		port := newPort()
		for _, v := range tenants {
			f := v.join(group, port)
			f.config.Rate = 10
			probes = append(probes, f.send())
		}
	}
	expectBursts(probes)
}

// expectBursts waits until some slow streams flow, and then follows each with a burst that must arrive whole and alone.
func expectBursts(probes streams) {
	t := probes[0].t
	t.Helper()
	var bursts streams
	for _, p := range probes {
		await(t, fmt.Sprint(p, " to flow"), func() bool { return p.heard(0).Received >= 10 })
	}
	for _, p := range probes {
		p.stop()
		p.config.Count = 20
		bursts = append(bursts, p.send())
	}
	for i, s := range bursts {
		await(t, "the packets to be sent", func() bool { return s.sender.Sent() == s.config.Count })
		s.expectAllSent()
		for _, heard := range s.receivers[0].Report().Streams {
			if heard.ID != s.sender.ID() && heard.ID != probes[i].sender.ID() {
				t.Errorf("%s got %d packets of %s from another VRF", s.to[0].name, heard.Received, s.config.Group)
			}
		}
		s.leave()
	}
}

func (r *router) awaitVRF(state string) {
	r.t.Helper()
	await(r.t, r.name+" to be "+state, func() bool { return r.show(status.VRFs).VRFs[0].State == state })
}

// awaitExplained returns the first with a cause.
func (r *router) awaitExplained(group string, from *host, cause string) (found status.Problem) {
	r.t.Helper()
	await(r.t, r.name+" to explain "+cause, func() bool {
		x := r.explain(group, from.address)
		return slices.ContainsFunc(slices.Concat(x.Problems, x.Warnings), func(p status.Problem) bool { found = p; return p.Cause == cause })
	})
	return found
}
