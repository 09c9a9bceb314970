package faults_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"syscall"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/internal/traffic"
)

// The beginnings of the answers to a request for the channel of h3.
const (
	byRouter = "Accepted (10.3.0.9, " + ssmGroup + ")"
	byServer = "the server saw "
)

// serveHTTP answers on a port with the client's address.
func (n *node) serveHTTP(port int) (stop func()) {
	n.t.Helper()
	var listener net.Listener
	n.do(func() (err error) { listener, err = net.Listen("tcp4", fmt.Sprint(":", port)); return err })
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, byServer, r.RemoteAddr) })}
	go func() { _ = server.Serve(listener) }()
	stop = func() { _, _ = server.Close(), listener.Close() }
	n.t.Cleanup(stop)
	return stop
}

// expectAnswer asks a server for the channel of h3.
func (h *host) expectAnswer(server, want string) {
	h.t.Helper()
	dial := func(_ context.Context, network, address string) (conn net.Conn, err error) {
		done := make(chan struct{})
		h.jobs <- func() { conn, err = net.DialTimeout(network, address, patience); close(done) }
		<-done
		return conn, err
	}
	client := http.Client{Timeout: patience, Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}
	var body []byte
	response, err := client.Get("http://" + server + "/tv?group=" + ssmGroup + "&source=10.3.0.9&")
	if err == nil {
		body, err = io.ReadAll(response.Body)
		must(h.t, response.Body.Close())
	}
	if !strings.HasPrefix(string(body), want) {
		h.t.Fatalf("%s asked %s, and got %q and %v; want %q", h.name, server, body, err, want)
	}
}

// urdLine is line with URD for h1, which speaks IGMPv2. h3 has web servers, and both hosts have gateways.
func urdLine(t *testing.T) (n *network, h1, h3 *host) {
	t.Helper()
	testenv.NeedTool(t, "nft")
	testenv.NeedTool(t, "ss")
	n, h1, h3 = line(t)
	h1.sysctl("conf/r1/force_igmp_version", "2")
	h1.ip("route add 10.0.0.0/8 via 10.1.0.1", "route add 192.0.2.0/24 via 10.1.0.1")
	h3.ip("route add 10.0.0.0/8 via 10.3.0.3")
	h3.serveHTTP(659)
	h3.serveHTTP(465)
	n.r[1].set("h1", "urd: true", "igmp: {last-member-query-interval: 100ms}")
	return n, h1, h3
}

// withOnlyNetAdminAndRaw also keeps the router from binding a port below 1024.
func (r *router) withOnlyNetAdminAndRaw() {
	r.wrapper = []string{testenv.NeedTool(r.t, "setpriv"), "--bounding-set=-all,+net_admin,+net_raw"}
	r.sections["dataplane"] = "userspace"
}

// eachWay runs a test with a router that binds the URD port, and with one that needs nftables.
func eachWay(t *testing.T, test func(t *testing.T, n *network, h1, h3 *host)) {
	each(t, []string{"bound", "handed-over"}, func(t *testing.T, way string) {
		n, h1, h3 := urdLine(t)
		if way == "handed-over" {
			n.r[1].withOnlyNetAdminAndRaw()
		}
		test(t, n, h1, h3)
	})
}

// traces lists all that URD can add to the system.
func (r *router) traces() string {
	r.t.Helper()
	routes, _ := r.try("", "ip", "-4", "route", "show", "table", "all", "proto", "80", "type", "local")
	return r.ip("rule list") + routes + r.run("", "nft", "list", "tables") + r.run("", "ss", "--no-header", "--tcp", "--listening")
}

func (r *router) expectTraces(want string) {
	r.t.Helper()
	if got := r.traces(); got != want {
		r.t.Errorf("%s has:\n%swant:\n%s", r.name, got, want)
	}
}

func (r *router) awaitURD(name, state string) (row status.Interception) {
	r.t.Helper()
	await(r.t, fmt.Sprintf("URD on %s of %s to be %s", name, r.name, state), func() bool {
		for _, row = range r.show(status.URD).URD.Interfaces {
			if row.Interface == name {
				return row.State == state
			}
		}
		return false
	})
	return row
}

func (n *network) startURD() {
	n.t.Helper()
	n.start()
	n.r[1].awaitURD("h1", "intercepting")
	n.r[2].awaitNeighbors(2)
}

func (r *router) expectPrinted(want string, args ...string) {
	r.t.Helper()
	out := r.run("", append(append([]string{phloem}, args...), "--socket", r.path("s"))...)
	if !strings.Contains(strings.Join(strings.Fields(out), " "), want) {
		r.t.Errorf("%v lacks %q:\n%s", args, want, out)
	}
}

func TestURDInterceptsAttachedHostsAloneAndLeavesNothing(t *testing.T) {
	eachWay(t, func(t *testing.T, n *network, h1, h3 *host) {
		r1, r2 := n.r[1], n.r[2]
		r2.set("r1", "urd: true")
		r2.wrapper, r2.sections["dataplane"] = r1.wrapper, r1.sections["dataplane"]
		r1.sysctl("conf/all/rp_filter", "1")
		h1.serveHTTP(659)
		before := r1.traces()
		n.startURD()
		if row := r1.awaitURD("h1", "intercepting"); (row.Listener == 659) != (r1.wrapper == nil) {
			t.Errorf("the listener has port %d", row.Listener)
		}
		for _, server := range []string{"10.3.0.9", "192.0.2.80", "10.1.0.1"} {
			h1.expectAnswer(server+":659", byRouter)
		}
		r1.expectPrinted("h1 232.1.1.1 10.3.0.9 10.1.0.9 awaits-report", "show", "urd")
		h1.expectAnswer("10.3.0.9:465", byServer+"10.1.0.9")
		h3.expectAnswer("10.1.0.9:659", byServer+"10.3.0.9")

		var receiver *traffic.Receiver
		f := &flow{t: t, from: h3, to: []*host{h1}, config: traffic.SenderConfig{Group: addr(ssmGroup), Port: newPort(), Rate: rate}}
		h1.do(func() (err error) {
			receiver, err = traffic.NewReceiver(traffic.ReceiverConfig{Group: f.config.Group, Port: f.config.Port})
			return err
		})
		go func() { _ = receiver.Run(t.Context()) }() // a failure shows as loss
		f.receivers = append(f.receivers, receiver)
		f.establish().expectWhole()
		r1.expectPrinted("10.3.0.9 (URD)", "show", "members")
		r1.expectPrinted("urd received request 3", "show", "counters")
		f.leave()
		await(t, "the channel to end", func() bool { return len(r1.show(status.URD).URD.Channels) == 0 })

		// h1 now reaches r2 by an interface with URD, but is not attached to that.
		r1.unset("h1", "urd")
		r1.reload()
		r1.expectTraces(before)
		r2.awaitURD("r1", "intercepting")
		h1.expectAnswer("10.3.0.9:659", byServer+"10.1.0.9")
		r2.end(syscall.SIGTERM)
		r2.expectTraces(before)
	})
}

func TestURDFollowsReloadsAndLinks(t *testing.T) {
	eachWay(t, func(t *testing.T, n *network, h1, _ *host) {
		r1 := n.r[1]
		r1.set("late", "address: 10.9.0.1/24", "urd: true")
		n.startURD()
		r1.sections["urd"] = "{port: 465}"
		r1.reload()
		h1.expectAnswer("10.3.0.9:465", byRouter)
		h1.expectAnswer("10.3.0.9:659", byServer)

		before := r1.traces()
		for range 2 {
			r1.awaitURD("late", "down")
			late := newHost(t, "late", "r1", "10.9.0.9/24", func(h *node) { connect(h, r1.node) })
			late.ip("route add 192.0.2.0/24 via 10.9.0.1")
			r1.awaitURD("late", "intercepting")
			late.expectAnswer("192.0.2.80:465", byRouter)
			r1.ip("link del late")
			await(t, "the link's rule and listener to go", func() bool { return r1.traces() == before })
		}

		r1.ip("rule del priority 659", "link set lo down")
		r1.run("", "nft", "flush", "ruleset")
		await(t, "the router to put its rules back", func() bool { return r1.traces() == before })
		h1.expectAnswer("10.3.0.9:465", byRouter)
	})
}

func TestTheNextRouterSweepsUpURDAfterACrash(t *testing.T) {
	eachWay(t, func(_ *testing.T, n *network, h1, _ *host) {
		r1 := n.r[1]
		r1.ip("rule add priority 659 from 10.7.0.0/24 lookup 7") // somebody else's
		before := r1.traces()
		n.startURD()
		h1.expectAnswer("10.3.0.9:659", byRouter)
		r1.end(syscall.SIGKILL)
		r1.start()
		r1.awaitURD("h1", "intercepting")
		h1.expectAnswer("10.3.0.9:659", byRouter)

		r1.end(syscall.SIGKILL)
		r1.unset("h1", "urd")
		r1.start()
		r1.expectTraces(before)
		h1.expectAnswer("10.3.0.9:659", byServer)
	})
}

func TestAFailureToInterceptIsShownAndRetried(t *testing.T) {
	t.Parallel()
	n, h1, _ := urdLine(t)
	r1 := n.r[1]
	r1.set("lo", "urd: true")
	stop := r1.serveHTTP(659)
	n.start()
	r1.awaitURD("h1", "failed")
	r1.expectPrinted("URD has failed on h1: listen tcp4 :659: bind: address already in use", "show", "urd")
	r1.expectPrinted("URD has failed on lo: a loopback has no hosts", "show", "urd")
	r1.expectLogged("cannot intercept URD requests")
	n.r[2].awaitNeighbors(2)
	h1.expectAnswer("10.3.0.9:659", byServer)

	stop()
	await(t, "the next try", func() bool { return strings.Contains(r1.log(), "intercepting URD requests") })
	h1.expectAnswer("10.3.0.9:659", byRouter)
}
