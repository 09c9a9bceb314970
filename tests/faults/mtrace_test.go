package faults_test

import (
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"testing"

	"github.com/phloem-router/phloem/internal/mtrace"
	"github.com/phloem-router/phloem/internal/mtrace/codec"
)

const mtraceClients = "{clients: [10.0.0.0/8, 2001:db8::/32], rate: 50}"

func (n *node) awaitMtrace(from *host, group string, wanted func(mtrace.Report) bool, flags ...string) (report mtrace.Report) {
	n.t.Helper()
	var out string
	defer func() { n.t.Logf("%.1500s", out) }()
	await(n.t, "the trace from "+n.name, func() bool {
		out, _ = n.try("", append([]string{phloem, "mtrace", from.address.String(), group, "--json", "--interval", "500ms", "--timeout", "1s"}, flags...)...)
		report = mtrace.Report{}
		return json.Unmarshal([]byte(out), &report) == nil && wanted(report)
	})
	return report
}

func arrivesOver(hops int) func(mtrace.Report) bool {
	return func(r mtrace.Report) bool { return r.Outcome == mtrace.Arrives && r.Complete && len(r.Hops) == hops }
}

func unanswered(r mtrace.Report) bool { return r.Cause == "no-answer" && len(r.Hops) == 0 }

func TestMtraceFollowsReloadsAndCountsWhatItDrops(t *testing.T) {
	t.Parallel()
	n, h1, h3 := line(t)
	n.start()
	f := join(h1, ssmGroup, h3)
	f.config.Rate = 50
	f.send()
	configure := func(value string) {
		for _, r := range n.r[1:] {
			r.sections["mtrace"] = value
			r.reload()
		}
	}
	h3.awaitMtrace(h1, ssmGroup, unanswered)
	configure(mtraceClients)
	h3.awaitMtrace(h1, ssmGroup, arrivesOver(3)) // h3 has no gateway, so it asks all routers
	configure("{clients: 10.1.0.0/24}")
	h3.awaitMtrace(h1, ssmGroup, unanswered)
	n.r[3].awaitDrop("client-filter")

	configure("{clients: 10.0.0.0/8, rate: 1}")
	query := codec.Message{Type: codec.Query, Hops: 1, Group: addr(ssmGroup), Source: h1.address, Client: h3.address, Port: 40000}
	forged := query
	forged.Client = h1.address
	var conn *net.UDPConn
	h3.do(func() (err error) { conn, err = net.ListenUDP("udp4", &net.UDPAddr{Port: 40000}); return err })
	defer func() { must(t, conn.Close()) }()
	send := func(data []byte) {
		_, err := conn.WriteToUDPAddrPort(data, netip.AddrPortFrom(addr("10.3.0.3"), codec.Port))
		must(t, err)
	}
	for reason, data := range map[string][]byte{"truncated": {1}, "bad-source": forged.Marshal()} {
		send(data)
		n.r[3].awaitDrop(reason)
	}
	await(t, "a Query beyond the rate", func() bool {
		for range 10 {
			query.ID++
			send(query.Marshal())
		}
		return n.r[3].count("dropped", "rate-limit") > 0
	})
}

// The host asks all routers, and the one that forwards onto its LAN has to answer. The source's side starts at that one too.
func TestMtraceFindsTheForwarderOfALAN(t *testing.T) {
	t.Parallel()
	n, near, far := redundant(t)
	n.routeStatically()
	for _, r := range n.r[1:] {
		r.sections["mtrace"] = mtraceClients
	}
	n.startRedundant()
	far.ip("route add 10.0.0.0/8 via 10.4.0.4") // for the Query to the source's router
	for _, f := range []*flow{join(far, bidirGroup, near), join(near, "239.1.1.2", far)} {
		f.config.Rate = 50
		f.send()
	}
	for client, want := range map[*host]string{near: "[10.255.0.2 10.255.0.3 10.255.0.4]", far: "[10.255.0.4 10.255.0.3 10.255.0.2]"} {
		from, group := far, bidirGroup
		if client == far {
			from, group = near, "239.1.1.2"
		}
		client.awaitMtrace(from, group, func(r mtrace.Report) bool {
			var routers []netip.Addr
			for _, h := range r.Hops {
				routers = append(routers, h.Router)
			}
			return arrivesOver(3)(r) && fmt.Sprint(routers) == want
		})
	}
}

func TestMtraceStaysInItsVRF(t *testing.T) {
	if !withVRFs(t) {
		return
	}
	n := newNetwork(t, 2, "12")
	n.usePlane("userspace")
	plain, red, blue := newTenant(n, "", 0), newTenant(n, "red", 10), newTenant(n, "blue", 20)
	for _, v := range []*tenant{plain, red, blue} {
		if v.routeBothByBGP("password: of" + v.name); v != blue {
			v.r[1].sections["mtrace"], v.r[2].sections["mtrace"] = mtraceClients, mtraceClients
		}
	}
	red.makeDevices()
	blue.makeDevices()
	n.acceptFromEveryVRF()
	for _, family := range []string{"-4", "-6"} { // or what r2 sends to its own address in red would come to the default VRF's
		n.r[2].run("", "ip", family, "rule", "add", "pref", "32765", "table", "local")
		n.r[2].run("", "ip", family, "rule", "del", "pref", "0")
	}
	n.start()
	for _, h := range []*host{plain.h2, red.h2} { // for the Query to the source's router
		h.ip("route add 10.0.0.0/8 via 10.2.0.2", "route add 2001:db8::/32 via "+inIPv6("10.2.0.2"))
	}
	for group, from := range map[string]*host{bidirGroup: red.h1, bidirGroup6: red.h1v6} {
		f := red.join(group, newPort())
		f.config.Rate = 10
		f.send()
		if r := red.h2.awaitMtrace(from, group, arrivesOver(2)); r.Hops[0].Out != "h2red" || r.Hops[1].In != "h1red" {
			t.Errorf("red's trace is %+v", r)
		}
		red.r[2].awaitMtrace(from, group, arrivesOver(2), "--vrf", "red")
		plain.h2.awaitMtrace(from, group, func(r mtrace.Report) bool { return r.Cause == "no-member" && r.Hops[0].Out == "h2" })
		blue.h2.awaitMtrace(from, group, unanswered)
	}
}
