package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/osrg/gobgp/v3/pkg/packet/bgp"
	"golang.org/x/sync/errgroup"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/traffic"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// routeFlood has a host announce routes to one router, which passes them to the other.
// Both run on Hellos of one second, so a stall of 3.5 s would cost a neighbour.
func routeFlood(s *session) {
	count := sized(s, 100_000, 500)
	t := s.interleave(3, subject{phloem, func() []float64 {
		n := s.network(topology.Phloem)
		n.bgp, n.settings = true, ", hello-interval: 1s"
		from, to := n.line(2)
		from.bgpPeer = true
		n.start()
		newLoad(from, to)
		n.settle()
		stop := startStream(from, to, checkPort+1, 1000)

		began, lastHop := time.Now(), to.ports[0].far.node
		before := lastHop.kernelRoutes()
		from.announce(count)
		s.await("the routes to reach the second router's kernel", func() bool { return lastHop.kernelRoutes() >= before+count })
		took, lost := time.Since(began), 0
		n.settle()
		for _, r := range n.routers() {
			age := status.SecondsOf(time.Since(began))
			if neighbors := r.show(status.Neighbors).Neighbors; len(neighbors) != 1 || neighbors[0].Uptime < age {
				lost++
			}
			if slices.ContainsFunc(r.show(status.BGP).BGP, func(p status.Peer) bool { return p.Uptime+2 < age }) { // in whole seconds
				lost++
			}
		}
		return []float64{stop(), float64(lost), took.Seconds()}
	}})
	title := plural(count, "BGP route")
	s.report(t, 0, title+", lost or repeated of 1,000 packets a second", "packets", atMost(ofMax, 0))
	s.report(t, 1, title+", PIM and BGP neighbours lost", "neighbours", atMost(ofMax, 0))
	s.report(t, 2, title+", time until both routers have installed them", "s", nil)
}

// startStream sends between ordinary sockets. Stop counts what was lost or came twice.
func startStream(from, to *node, port uint16, rate float64) (stop func() float64) {
	s := from.s
	var sender *traffic.Sender
	var receiver *traffic.Receiver
	to.do(func() (err error) {
		receiver, err = traffic.NewReceiver(traffic.ReceiverConfig{Group: loadGroup(), Port: port})
		return err
	})
	s.later(func() { _ = receiver.Close() })
	from.do(func() (err error) {
		sender, err = traffic.NewSender(traffic.SenderConfig{Group: loadGroup(), Port: port, Rate: rate})
		return err
	})
	s.later(func() { _ = sender.Close() })
	receiving, stopReceiving := context.WithCancel(s.ctx)
	sending, stopSending := context.WithCancel(receiving)
	s.later(stopReceiving)
	var running errgroup.Group
	running.Go(func() error { return receiver.Run(receiving) })
	running.Go(func() error { return sender.Run(sending) })
	return func() float64 {
		stopSending()
		time.Sleep(socketWait)
		stopReceiving()
		s.must(running.Wait())
		heard := receiver.Report()
		wrong := sender.Sent() - heard.Received()
		for _, stream := range heard.Streams {
			wrong += stream.Duplicates
		}
		return float64(wrong)
	}
}

// announce opens a session with the host's router, and writes all routes at once. Ten
// share a path, which is about as many as on the Internet.
func (h *node) announce(count int) {
	const perUpdate = 10
	own, as := h.ports[0].address.Addr().String(), uint16(firstAS+h.number)
	messages := []*bgp.BGPMessage{
		bgp.NewBGPOpenMessage(as, 90, own, []bgp.OptionParameterInterface{
			bgp.NewOptionParameterCapability([]bgp.ParameterCapabilityInterface{bgp.NewCapMultiProtocol(bgp.RF_IPv4_UC)}),
		}),
		bgp.NewBGPKeepAliveMessage(),
	}
	for first := 0; first < count; first += perUpdate {
		var prefixes []*bgp.IPAddrPrefix
		for i := first; i < min(count, first+perUpdate); i++ {
			prefixes = append(prefixes, bgp.NewIPAddrPrefix(32, after(netip.AddrFrom4([4]byte{198, 18, 0, 0}), i).String()))
		}
		path := bgp.NewAsPathParam(bgp.BGP_ASPATH_ATTR_TYPE_SEQ, []uint16{as, uint16(1 + first/perUpdate)})
		messages = append(messages, bgp.NewBGPUpdateMessage(nil, []bgp.PathAttributeInterface{
			bgp.NewPathAttributeOrigin(0), bgp.NewPathAttributeAsPath([]bgp.AsPathParamInterface{path}), bgp.NewPathAttributeNextHop(own),
		}, prefixes))
	}
	var all []byte
	for _, m := range messages {
		encoded, err := m.Serialize()
		h.s.must(err)
		all = append(all, encoded...)
	}
	var conn net.Conn
	h.do(func() (err error) {
		conn, err = net.Dial("tcp4", netip.AddrPortFrom(h.ports[0].far.address.Addr(), bgp.BGP_PORT).String())
		return err
	})
	h.s.later(func() { _ = conn.Close() })
	go func() { _, _ = io.Copy(io.Discard, conn) }()
	_, err := conn.Write(all)
	h.s.must(err)
	go func() {
		for keepalive, err := messages[1].Serialize(); err == nil; _, err = conn.Write(keepalive) {
			time.Sleep(10 * time.Second)
		}
	}()
}

// kernelRoutes counts the prefixes in a node's main table.
func (h *node) kernelRoutes() (count int) {
	_, err := fmt.Sscan(procField(fmt.Sprintf("/proc/%d/net/fib_triestat", h.daemons()[0].ID()), "Prefixes"), &count)
	h.s.must(err)
	return count
}
