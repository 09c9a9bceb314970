package faults_test

import (
	"bytes"
	"net"
	"slices"
	"testing"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/phloem-router/phloem/mcast/wire"
)

// RFC 9776, sections 4 and 6.
func TestAQueryHasItsIPHeaderAndTheRouterJoinsTheGroupOfReports(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, 1)
	h := n.host(1)
	n.r[1].set("h1", "igmp: {query-interval: 1s}")
	reports := net.IPv4(224, 0, 0, 22)
	var raw *ipv4.RawConn
	h.do(func() error {
		conn, err := net.ListenPacket("ip4:2", "0.0.0.0")
		if err == nil {
			raw, err = ipv4.NewRawConn(conn)
		}
		return err
	})
	t.Cleanup(func() { must(t, raw.Close()) })
	must(t, raw.JoinGroup(&net.Interface{Index: h.index(h.link)}, &net.IPAddr{IP: reports}))
	must(t, raw.SetReadDeadline(time.Now().Add(patience)))
	n.start()

	for queried, joined := false, false; !queried || !joined; {
		header, payload, _, err := raw.ReadFrom(make([]byte, 1500))
		if err != nil {
			t.Fatalf("queried %t, joined %t: %v", queried, joined, err)
		}
		message, err := wire.ParseIGMP(payload)
		must(t, err)
		switch m := message.(type) {
		case *wire.Query:
			queried = true
			if header.TTL != 1 || header.TOS != 0xc0 || !bytes.Equal(header.Options, []byte{148, 4, 0, 0}) || !header.Dst.Equal(net.IPv4allsys) {
				t.Errorf("the query has the header %v with the options %v", header, header.Options)
			}
		case *wire.Report:
			joined = joined || header.Src.String() != h.address.String() &&
				slices.ContainsFunc(m.Records, func(r wire.Record) bool { return r.Group == addr(reports.String()) })
		}
	}
}
