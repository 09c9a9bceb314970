package bgp

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	api "github.com/osrg/gobgp/v3/api"
	packet "github.com/osrg/gobgp/v3/pkg/packet/bgp"

	"github.com/phloem-router/phloem/rib/internal/bgp/filter"
	"github.com/phloem-router/phloem/rib/internal/table"
)

const patience = 30 * time.Second

// A rig is a Speaker in AS 1 that neither listens nor dials. Its peers are on pipes.
// Only one may run at a time, since GoBGP keeps some settings in globals.
type rig struct {
	*Speaker
	peers byte
}

func newRig(tb testing.TB, graceful bool) *rig {
	tb.Helper()
	s, err := New(Config{AS: 1, GracefulRestart: graceful, IPv6: true}, false, slog.New(slog.DiscardHandler), func(func(*table.Table)) {})
	must(tb, err)
	s.ctx, s.cancel = context.WithCancel(context.Background())
	s.server, _, err = newServer(s.ctx, "", s.log, nil)
	must(tb, err)
	must(tb, s.watch())
	s.routerID = netip.MustParseAddr("10.0.0.1")
	must(tb, s.configureGoBGP(s.routerID))
	go func() {
		defer close(s.stopped)
		for s.ctx.Err() == nil {
			select {
			case <-s.stateChanged:
			case <-s.completed:
			case <-s.ctx.Done():
			}
		}
	}()
	tb.Cleanup(func() { must(tb, s.Close()) })
	return &rig{Speaker: s, peers: 1}
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

type pipe struct {
	net.Conn
	local, remote netip.Addr
}

func (p pipe) LocalAddr() net.Addr  { return &net.TCPAddr{IP: p.local.AsSlice(), Port: port} }
func (p pipe) RemoteAddr() net.Addr { return &net.TCPAddr{IP: p.remote.AsSlice(), Port: port} }

type fakePeer struct {
	net.Conn
	// header has ORIGIN, AS_PATH and NEXT_HOP for a route of its own.
	header string
}

// peer establishes a session. An old peer has no four-octet AS numbers.
func (r *rig) peer(tb testing.TB, as uint16, old bool) fakePeer {
	tb.Helper()
	r.peers++
	addr := netip.AddrFrom4([4]byte{10, 0, 0, r.peers})
	n := &session{Neighbor: Neighbor{Address: addr, AS: uint32(as), HoldTime: time.Hour}}
	r.enrol(n.Neighbor, true)
	t := r.transportFor(n)
	t.nextHops.Store(&filter.NextHops{Global: netip.MustParseAddr("2001:db8::1"), LinkLocal: netip.MustParseAddr("fe80::1")})
	must(tb, r.addTransport(t))
	must(tb, r.server.AddPeer(r.ctx, &api.AddPeerRequest{Peer: r.peerConfig(n)}))
	r.await(tb, addr, api.PeerState_ACTIVE)
	ours, theirs := net.Pipe()
	r.relays.Go(func() { r.relay(t, pipe{theirs, r.routerID, addr}) })
	tb.Cleanup(func() { _ = ours.Close() })

	capabilities := []packet.ParameterCapabilityInterface{
		packet.NewCapRouteRefresh(), packet.NewCapMultiProtocol(packet.RF_IPv4_UC), packet.NewCapMultiProtocol(packet.RF_IPv6_UC),
		packet.NewCapGracefulRestart(false, false, 3600, []*packet.CapGracefulRestartTuple{
			packet.NewCapGracefulRestartTuple(packet.RF_IPv4_UC, true), packet.NewCapGracefulRestartTuple(packet.RF_IPv6_UC, true),
		}),
	}
	p := fakePeer{ours, "40010100 400304" + hex.EncodeToString(addr.AsSlice())}
	number := hex.EncodeToString(binary.BigEndian.AppendUint16(nil, max(as, 2))) // ours would be a loop
	if old {
		p.header += "400204 0201" + number
	} else {
		p.header += "400206 0201 0000" + number
		capabilities = append(capabilities, packet.NewCapFourOctetASNumber(uint32(as)))
	}
	open, err := packet.NewBGPOpenMessage(as, 3600, addr.String(), []packet.OptionParameterInterface{packet.NewOptionParameterCapability(capabilities)}).Serialize()
	must(tb, err)
	p.write(tb, open, message(packet.BGP_MSG_KEEPALIVE, nil))
	r.await(tb, addr, api.PeerState_ESTABLISHED)
	return p
}

func (r *rig) await(tb testing.TB, addr netip.Addr, want api.PeerState_SessionState) {
	tb.Helper()
	var state api.PeerState_SessionState
	for end := time.Now().Add(patience); state != want; time.Sleep(time.Millisecond) {
		must(tb, r.server.ListPeer(r.ctx, &api.ListPeerRequest{Address: addr.String()}, func(p *api.Peer) { state = p.GetState().GetSessionState() }))
		if time.Now().After(end) {
			tb.Fatalf("%s is %s, not %s", addr, state, want)
		}
	}
}

func unhex(text string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

func message(kind uint8, body []byte) []byte {
	return slices.Concat(bytes.Repeat([]byte{0xff}, 16), binary.BigEndian.AppendUint16(nil, uint16(19+len(body))), []byte{kind}, body)
}

func update(attributes, nlri []byte) []byte {
	return message(packet.BGP_MSG_UPDATE, slices.Concat(binary.BigEndian.AppendUint32(nil, uint32(len(attributes))), attributes, nlri))
}

func (p fakePeer) write(tb testing.TB, messages ...[]byte) {
	tb.Helper()
	_ = p.SetWriteDeadline(time.Now().Add(patience))
	_, err := p.Write(slices.Concat(messages...))
	must(tb, err)
}

// announce sends N.0.0.0/8.
func (p fakePeer) announce(tb testing.TB, n byte, moreAttributes string) {
	tb.Helper()
	p.write(tb, update(unhex(p.header+moreAttributes), []byte{8, n}))
}

const nextHop6 = "10 20010db8000000000000000000000063 00"

// announce6 sends N00::/8.
func (p fakePeer) announce6(tb testing.TB, n, moreAttributes string) {
	tb.Helper()
	p.write(tb, update(unhex(p.header+moreAttributes+"800e17 000201"+nextHop6+"08"+n), nil))
}

// hear returns what is announced, as +PREFIX, and withdrawn, as -PREFIX, before last is announced.
func (p fakePeer) hear(tb testing.TB, last string) (heard []string) {
	tb.Helper()
	_ = p.SetReadDeadline(time.Now().Add(patience))
	for {
		m, err := filter.Read(p)
		must(tb, err)
		parsed, err := packet.ParseBGPMessage(m)
		must(tb, err)
		u, ok := parsed.Body.(*packet.BGPUpdate)
		if !ok {
			continue
		}
		var withdrawn, announced []packet.AddrPrefixInterface
		for _, prefix := range u.WithdrawnRoutes {
			withdrawn = append(withdrawn, prefix)
		}
		for _, prefix := range u.NLRI {
			announced = append(announced, prefix)
		}
		for _, attribute := range u.PathAttributes {
			switch a := attribute.(type) {
			case *packet.PathAttributeMpUnreachNLRI:
				withdrawn = append(withdrawn, a.Value...)
			case *packet.PathAttributeMpReachNLRI:
				announced = append(announced, a.Value...)
			}
		}
		for _, prefix := range withdrawn {
			heard = append(heard, "-"+prefix.String())
		}
		for _, prefix := range announced {
			if prefix.String() == last {
				return heard
			}
			heard = append(heard, "+"+prefix.String())
		}
	}
}

func TestWellKnownCommunitiesKeepARouteFromPeers(t *testing.T) {
	for _, c := range []struct {
		from                       uint16
		wantExternal, wantInternal string
	}{
		{2, "+11.0.0.0/8 -11.0.0.0/8", "+11.0.0.0/8 +12.0.0.0/8 +14.0.0.0/8 +11.0.0.0/8"},
		{1, "+11.0.0.0/8 -11.0.0.0/8", ""},
	} {
		r := newRig(t, false)
		external, internal, sender := r.peer(t, 3, false), r.peer(t, 1, false), r.peer(t, c.from, false)
		sender.announce(t, 11, "c00804 00020001")
		sender.announce(t, 12, "c00808 00020001 ffffff01") // NO_EXPORT
		sender.announce(t, 13, "c00804 ffffff02")          // NO_ADVERTISE
		sender.announce(t, 14, "c00804 ffffff03")          // NO_EXPORT_SUBCONFED
		sender.announce(t, 11, "c00804 ffffff01")
		sender.announce(t, 99, "")
		if got := strings.Join(external.hear(t, "99.0.0.0/8"), " "); got != c.wantExternal {
			t.Errorf("from AS %d, the external peer heard %q", c.from, got)
		}
		external.announce(t, 98, "")
		if got := strings.TrimSuffix(strings.Join(internal.hear(t, "98.0.0.0/8"), " "), " +99.0.0.0/8"); got != c.wantInternal {
			t.Errorf("from AS %d, the internal peer heard %q", c.from, got)
		}
	}
}

func TestNoExportKeepsAnIPv6RouteInTheAS(t *testing.T) {
	r := newRig(t, false)
	external, internal, sender := r.peer(t, 3, false), r.peer(t, 1, false), r.peer(t, 2, false)
	sender.announce6(t, "21", "")
	sender.announce6(t, "22", "c00804 ffffff01")
	sender.announce6(t, "29", "")
	for p, want := range map[fakePeer]string{external: "+2100::/8", internal: "+2100::/8 +2200::/8"} {
		if got := strings.Join(p.hear(t, "2900::/8"), " "); got != want {
			t.Errorf("heard %q, not %q", got, want)
		}
	}
}

func TestAConnectionFromBeforeAPeerWasAddedAgainStartsNoSession(t *testing.T) {
	r := newRig(t, false)
	n := &session{Neighbor: Neighbor{Address: netip.MustParseAddr("10.0.0.2"), AS: 2}}
	old := r.transportFor(n)
	must(t, errors.Join(r.addTransport(old), r.addTransport(r.transportFor(n))))
	must(t, r.server.AddPeer(r.ctx, &api.AddPeerRequest{Peer: r.peerConfig(n)}))
	r.await(t, n.Address, api.PeerState_ACTIVE)
	ours, theirs := net.Pipe()
	r.relays.Go(func() { r.relay(old, pipe{theirs, r.routerID, n.Address}) })
	if m, err := filter.Read(ours); err == nil {
		t.Errorf("the peer was sent %x", m)
	}
}

func TestAPeerThatDoesNotReadGetsNoPileOfTables(t *testing.T) {
	r := newRig(t, false)
	sender, asker := r.peer(t, 2, false), r.peer(t, 3, false)
	sender.announce(t, 11, "")
	asker.hear(t, "11.0.0.0/8")
	asker.write(t, bytes.Repeat(message(packet.BGP_MSG_ROUTE_REFRESH, unhex("00010001")), 1000))
	asker.announce(t, 12, "")
	sender.hear(t, "12.0.0.0/8")
	asker.hear(t, "11.0.0.0/8")
	sender.announce(t, 99, "")
	if more := asker.hear(t, "99.0.0.0/8"); len(more) > 5 {
		t.Errorf("1000 requests at once were answered %d times", 1+len(more))
	}
}

func TestAPeerIsReadNoFasterThanGoBGPWorks(t *testing.T) {
	r := newRig(t, false)
	p := r.peer(t, 2, false)
	batch := bytes.Repeat(update(unhex(p.header), []byte{8, 11}), 100)
	var sent int
	inServer(r.server, func() { // which stands still meanwhile
		for ; sent < 100*paceBytes; sent += len(batch) {
			_ = p.SetWriteDeadline(time.Now().Add(300 * time.Millisecond))
			if _, err := p.Write(batch); err != nil {
				return
			}
		}
	})
	if sent > 2*paceBytes {
		t.Errorf("%d bytes were taken", sent)
	}
}

// A running GoBGP takes an UPDATE from each kind of peer, passes it on to the others, and
// goes on working. FuzzFilter covers the messages that end a session.
func FuzzUpdatesThroughGoBGP(f *testing.F) {
	const igp, hop, oldPath, path = "40010100", "400304 0a000063", "400206 0202 0002 5ba0", "40020a 0202 00000003 00010000"
	for _, attributes := range []string{
		igp + hop + "c0110a 0202 00000002 fa56ea00" + oldPath,
		igp + hop + "400200 c01106 0301 00000002",
		igp + oldPath + "400300",
		igp + path + hop + "d063 0fcb" + strings.Repeat("00", 0xfcb), // GoBGP could not pass it on
		igp + path + hop + "d063 0b90" + strings.Repeat("00", 0xb90),
		igp + path + hop + "800404 00000001 400504 00000001 400600 c00708 00010000 01020304 c00804 ffff0006 800904 01020304 800a04 01020304",
		igp + path + hop + "c01010 0002000200000001 0600000000000000 c0200c 000000010000000200000003 c01705 0008000100 c02803 050000",
		igp + path + "800e0b 000101 04 0a000063 00 080c 800f05 000101 080b",
		igp + path + "800e17 000201" + nextHop6 + "0821 800f05 000201 0822",
		igp + path + "800e26 000201" + nextHop6 + "80 00000000000000000000ffff0a000001",
		igp + path + "d063 0b70" + strings.Repeat("00", 0xb70) + "800e26 000201" + nextHop6 + "80" + strings.Repeat("20", 16),
	} {
		f.Add(unhex(attributes), []byte{8, 11})
	}
	r := newRig(f, false)
	kinds := []struct {
		as  uint16
		old bool
	}{{2, true}, {3, false}, {1, false}}
	var peers []fakePeer
	for _, k := range kinds {
		p := r.peer(f, k.as, k.old)
		go func() { _, _ = io.Copy(io.Discard, p) }()
		peers = append(peers, p)
	}
	witness := r.peer(f, 4, true)
	var count atomic.Uint32
	f.Fuzz(func(t *testing.T, attributes, nlri []byte) {
		m := update(attributes, nlri)
		for i, p := range peers {
			if len(m) > 4096 || endsSession(m, kinds[i].as, kinds[i].old) {
				continue
			}
			mark := binary.BigEndian.AppendUint32([]byte{32}, 198<<24|count.Add(1)&0xffffff)
			withdrawal := message(packet.BGP_MSG_UPDATE, slices.Concat([]byte{0, 5}, mark, []byte{0, 0}))
			p.write(t, m, update(unhex(p.header), mark), withdrawal)
			witness.hear(t, netip.AddrFrom4([4]byte(mark[1:])).String()+"/32")
		}
	})
}

func endsSession(m []byte, as uint16, old bool) bool {
	s := filter.Session{LocalAS: 1, Families: filter.IPv4 | filter.IPv6, Prefixes: &filter.Prefixes{}}
	const families = "0104 00010001 0104 00020001"
	number, parameters := hex.EncodeToString(binary.BigEndian.AppendUint16(nil, as)), "0e 020c"+families
	if !old {
		parameters = "14 0212" + families + "4104 0000" + number
	}
	for _, m := range [][]byte{message(packet.BGP_MSG_OPEN, unhex("04"+number+"005a 0a000002"+parameters)), message(packet.BGP_MSG_KEEPALIVE, nil), m} {
		if _, err := s.Filter(m); err != nil {
			return true
		}
	}
	return false
}
