package bfd

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/status"
)

const (
	ms   = time.Millisecond
	eth1 = 2
)

var ip = netip.MustParseAddr

// A lan carries packets between tables at once, on a clock of its own.
type lan struct {
	t     *testing.T
	now   time.Duration
	nodes []*node
}

type node struct {
	table
	lan          *lan
	addr         netip.Addr
	inbox        []datagram
	sent         []sentPacket
	changes      []Change
	frozen, mute bool
}

type sentPacket struct {
	packet
	at time.Duration
}

type wire struct {
	from *node
	key  Key
}

func (wire) close() {}

func (w wire) send(p packet) error {
	w.from.sent = append(w.from.sent, sentPacket{p, w.from.lan.now})
	for _, to := range w.from.lan.nodes {
		if to.addr != w.from.addr && !w.from.mute && (to.addr == w.key.Peer || w.key.Peer.IsMulticast()) {
			to.inbox = append(to.inbox, datagram{Key{eth1, w.key.Peer, w.key.Local}, hopLimit, p.append(nil)})
		}
	}
	return nil
}

func (l *lan) add(addr string) *node {
	n := &node{lan: l, addr: ip(addr)}
	n.table = table{
		clock: func() time.Duration { return l.now }, open: func(k Key) (conn, error) { return wire{n, k}, nil },
		lease: func(time.Duration) {}, changed: func(c Change) { n.changes = append(n.changes, c) }, checkPort: func() {}, permitted: Never,
	}
	n.init()
	l.nodes = append(l.nodes, n)
	return n
}

func (n *node) peer(other *node) Peer { return Peer{Key: Key{eth1, n.addr, other.addr}} }

func (n *node) watch(interval time.Duration, peers ...Peer) {
	link := &Link{Name: "eth1", Interval: interval, Multiplier: 3, Addresses: []netip.Prefix{netip.PrefixFrom(n.addr, 24)}}
	n.advance()
	n.configure(Config{Links: map[int]*Link{eth1: link}, Peers: peers, Limit: 4})
}

func (l *lan) run(d time.Duration) {
	for end := l.now + d; l.now < end; l.now += ms {
		for _, n := range l.nodes {
			if n.frozen {
				continue
			}
			n.advance()
			inbox := n.inbox
			n.inbox = nil
			for _, d := range inbox {
				n.receive(d)
			}
			n.finish(l.now)
		}
	}
}

// failures counts the times that a peer has been given up.
func (n *node) failures() (count int) {
	for _, c := range n.changes {
		if c.Decides && c.Failed {
			count++
		}
	}
	return count
}

func (n *node) expect(state state, failed bool, failures int) {
	n.lan.t.Helper()
	if s := n.all[0]; s.state != state || s.failed != failed || n.failures() != failures {
		n.lan.t.Fatalf("at %v %s has %+v after %d failures; want %v, failed %t, %d", n.lan.now, n.addr, s.status(), n.failures(), state, failed, failures)
	}
}

func (n *node) forwards() bool { return n.lan.now < n.leaseEnd }

func pair(t *testing.T) (l *lan, a, b *node) {
	l = &lan{t: t, now: time.Second}
	a, b = l.add("10.0.0.1"), l.add("10.0.0.2")
	a.watch(50*ms, a.peer(b))
	b.watch(50*ms, b.peer(a))
	l.run(200 * ms)
	a.expect(up, false, 0)
	b.expect(up, false, 0)
	a.sent, b.sent = nil, nil
	return l, a, b
}

func TestPacketsAreJitteredAndSlowUntilTheSessionIsUp(t *testing.T) {
	l, a, b := pair(t)
	check := func(interval time.Duration) {
		t.Helper()
		gaps := map[time.Duration]bool{}
		for i, p := range a.sent[1:] {
			gap := p.at - a.sent[i].at
			if gaps[gap] = true; gap < interval*3/4 || gap > interval || p.desiredTx != interval {
				t.Fatalf("%+v came after %v", p, gap)
			}
		}
		if len(gaps) < 5 {
			t.Errorf("the only gaps are %v", gaps)
		}
	}
	l.run(5 * time.Second)
	check(50 * ms)
	b.frozen = true
	l.run(time.Second)
	a.sent = nil
	l.run(30 * time.Second)
	check(time.Second)
}

func TestASilentPeerFailsAfterTheDetectionTimeAndHasStoppedForwardingByThen(t *testing.T) {
	l, a, b := pair(t)
	l.run(time.Second)
	last := b.sent[len(b.sent)-1].at
	for b.frozen = true; b.forwards(); {
		l.run(ms)
		a.expect(up, false, 0)
	}
	l.run(last + 150*ms - l.now)
	a.expect(up, false, 0)
	l.run(3 * ms)
	a.expect(down, true, 1)
	if p := a.sent[len(a.sent)-1]; p.state != down || p.diagnostic != detectionExpired || p.yours != 0 || a.leaseEnd != Never {
		t.Errorf("it sent %+v, and its lease ends at %v", p, a.leaseEnd)
	}

	l.run(time.Second)
	for b.frozen, last = false, l.now; l.now < last+catchUp-ms; {
		if l.run(ms); b.forwards() {
			t.Fatalf("the thawed router forwards after %v", l.now-last)
		}
	}
	l.run(5 * ms)
	if a.expect(up, false, 1); !b.forwards() {
		t.Error("the thawed router does not resume")
	}
}

func TestAHaltOfBothEndsIsNoFailure(t *testing.T) {
	l, a, b := pair(t)
	a.frozen, b.frozen = true, true
	l.run(2 * time.Second)
	a.frozen, b.frozen = false, false
	l.run(5 * ms)
	a.expect(up, false, 0)
	if b.expect(up, false, 0); !a.forwards() || !b.forwards() {
		t.Error("forwarding has not resumed, although each has answered the other's Poll")
	}
}

func TestARouterWhoseLoopHangsFallsSilent(t *testing.T) {
	l, a, b := pair(t)
	b.permitted = l.now + 100*ms
	l.run(5 * time.Second)
	if a.expect(down, true, 1); b.sent[len(b.sent)-1].at > b.permitted {
		t.Error("it spoke without leave")
	}
}

func TestAOneWayLinkFailsAtBothEnds(t *testing.T) {
	l, a, b := pair(t)
	a.mute = true
	l.run(10 * time.Second)
	a.expect(initial, true, 1)
	b.expect(down, true, 1)
}

func TestNeitherAdminDownNorAPeerWithoutBFDIsAFailure(t *testing.T) {
	l, a, b := pair(t)
	b.advance()
	b.configure(Config{Limit: 4})
	l.run(10 * time.Second)
	if a.expect(down, false, 0); len(b.all) != 0 || b.leaseEnd != Never || a.leaseEnd != Never {
		t.Errorf("%d sessions are left, and the leases end at %v and %v", len(b.all), a.leaseEnd, b.leaseEnd)
	}
}

func TestAFailureEndsWhenTheNeighbourRestarts(t *testing.T) {
	l, a, b := pair(t)
	p := a.peer(b)
	p.Generation, b.frozen = 1, true
	a.watch(50*ms, p)
	l.run(time.Second)
	a.watch(50 * ms)
	l.run(time.Minute)
	a.watch(50*ms, p)
	a.expect(down, true, 1)
	p.Generation++
	a.watch(50*ms, p)
	if a.expect(down, false, 1); a.changes[len(a.changes)-1].Failed {
		t.Error("the engine is not told")
	}
}

func TestIntervalsChangeByPollSequences(t *testing.T) {
	l, a, b := pair(t)
	for _, interval := range []time.Duration{time.Second, 20 * ms, 300 * ms, 10 * ms} {
		a.sent, b.sent = nil, nil
		a.watch(interval, a.peer(b))
		for range 3000 {
			if l.run(ms); !a.forwards() || !b.forwards() || a.leaseEnd > b.all[0].expiry {
				t.Fatalf("with %v, at %v the leases end at %v and %v, and the peer waits until %v", interval, l.now, a.leaseEnd, b.leaseEnd, b.all[0].expiry)
			}
		}
		polled := slices.ContainsFunc(a.sent, func(p sentPacket) bool { return p.has(flagPoll) && p.desiredTx == interval })
		answered := slices.ContainsFunc(b.sent, func(p sentPacket) bool { return p.has(flagFinal) })
		if want := max(interval, 50*ms); !polled || !answered || a.all[0].interval() != want || b.all[0].detection != 3*want {
			t.Errorf("with %v: polled %t, answered %t, %+v", interval, polled, answered, b.all[0].status())
		}
	}
	a.expect(up, false, 0)
	b.expect(up, false, 0)
}

func TestAPeerInDemandModeGetsOnlyAnswers(t *testing.T) {
	l, a, b := pair(t)
	b.frozen = true
	p := b.all[0]
	say := func(flags uint8) {
		a.inbox = []datagram{{a.all[0].Key, hopLimit, packet{0, up, flags, 3, p.mine, p.remote, time.Minute, 50 * ms, 0}.append(nil)}}
		a.sent = nil
		l.run(time.Second)
	}
	if say(flagDemand | flagPoll); len(a.sent) != 1 || !a.sent[0].has(flagFinal) || !a.forwards() {
		t.Errorf("it sent %+v", a.sent)
	}
	if say(0); len(a.sent) < 20 {
		t.Errorf("it has sent %d packets since", len(a.sent))
	}
}

func TestBadPacketsAreCountedAndChangeNothing(t *testing.T) {
	l, a, b := pair(t)
	good := packet{state: down, multiplier: 3, mine: b.all[0].mine, yours: a.all[0].mine, desiredTx: time.Second}
	for _, c := range []struct {
		drop  string
		spoil func(*datagram)
	}{
		{"bad-ttl", func(d *datagram) { d.ttl-- }},
		{"bad-version", func(d *datagram) { d.payload[0] = 2 << 5 }},
		{"truncated", func(d *datagram) { d.payload = d.payload[:23] }},
		{"truncated", func(d *datagram) { d.payload[3]++ }},
		{"malformed", func(d *datagram) { d.payload[3]-- }},
		{"malformed", func(d *datagram) { d.payload[2] = 0 }},
		{"malformed", func(d *datagram) { clear(d.payload[4:8]) }},
		{"malformed", func(d *datagram) { d.payload[1] |= flagMultipoint }},
		{"malformed", func(d *datagram) { d.payload[1] = byte(up) << 6; clear(d.payload[8:12]) }},
		{"wrong-destination", func(d *datagram) { d.payload[1] |= flagMultipoint; clear(d.payload[8:12]) }},
		{"authentication", func(d *datagram) { d.payload[1] |= flagAuth }},
		{"no-session", func(d *datagram) { d.payload[8]++ }},
		{"no-session", func(d *datagram) { d.Interface++ }},
		{"no-session", func(d *datagram) { d.Peer = ip("10.9.9.9"); clear(d.payload[8:12]) }},
	} {
		d, before := datagram{a.all[0].Key, hopLimit, good.append(nil)}, a.counters[counter{"dropped", c.drop}]
		c.spoil(&d)
		if a.receive(d); a.counters[counter{"dropped", c.drop}] != before+1 {
			t.Errorf("%x was not dropped as %s: %v", d.payload, c.drop, a.counters)
		}
		l.run(100 * ms)
		a.expect(up, false, 0)
	}
	a.receive(datagram{a.all[0].Key, hopLimit, good.append(nil)})
	a.expect(down, true, 1)
}

func TestStrangersGetSessionsWithinTheLimitAndNeighboursComeFirst(t *testing.T) {
	l, a, b := pair(t)
	for i := range 10 {
		from := netip.AddrFrom4([4]byte{10, 0, 0, byte(100 + i)})
		a.receive(datagram{Key{eth1, a.addr, from}, hopLimit, packet{state: down, multiplier: 3, mine: 1, desiredTx: time.Second}.append(nil)})
	}
	if refused := a.counters[counter{"dropped", "session-limit"}]; len(a.all) != 4 || refused != 7 {
		t.Fatalf("%d sessions, and %d refused", len(a.all), refused)
	}
	c := l.add("10.0.0.3")
	c.watch(50 * ms)
	a.watch(50*ms, a.peer(b), a.peer(c))
	l.run(10 * time.Second)
	if c.expect(up, false, 0); len(a.all) != 2 {
		t.Errorf("%d sessions are left", len(a.all))
	}
}

func TestATailWatchesAHeadAndSendsNothing(t *testing.T) {
	l := &lan{t: t}
	head, tail, group := l.add("10.0.0.1"), l.add("10.0.0.2"), ip("224.0.0.13")
	session := Peer{Key: Key{eth1, head.addr, group}, Discriminator: 7}
	head.watch(50*ms, session)
	tail.watch(time.Second, Peer{Key: Key{eth1, group, head.addr}, Discriminator: 7})
	l.run(time.Second)
	head.watch(time.Second, session)
	l.run(5 * time.Second)
	head.watch(50*ms, session)
	l.run(100 * ms)
	tail.expect(up, false, 0)
	for head.frozen = true; head.forwards(); {
		l.run(ms)
		tail.expect(up, false, 0)
	}
	l.run(20 * ms)
	if tail.expect(down, true, 1); len(tail.sent) > 0 {
		t.Errorf("the tail sent %+v", tail.sent)
	}
}

// The other program shares an address with a, and b has one session for both.
func TestAnotherProgramsSessionIsFollowedAndNeverDisturbed(t *testing.T) {
	for _, order := range []string{"before", "after"} {
		l := &lan{t: t}
		a, b, other := l.add("10.0.0.1"), l.add("10.0.0.2"), l.add("10.0.0.1")
		b.watch(50*ms, b.peer(a))
		if order == "after" {
			a.watch(50*ms, a.peer(b))
			l.run(time.Second)
			a.expect(up, false, 0)
		}
		a.setPortTaken(true)
		other.watch(200*ms, other.peer(b))
		l.run(time.Second)
		a.watch(50*ms, a.peer(b))
		a.sent = nil
		l.run(20 * time.Second)
		for _, n := range l.nodes {
			n.expect(up, false, 0)
		}
		if s := a.all[0]; s.kind != status.BFDFollowed || len(a.sent) > 0 || a.leaseEnd != Never {
			t.Fatalf("%s: %+v has sent %d packets", order, s.status(), len(a.sent))
		}
		b.frozen = true
		l.run(610 * ms)
		a.expect(down, true, 1)
	}
}

func TestASessionGivesWayToAnotherProgramsAttempt(t *testing.T) {
	l, a, b := pair(t)
	a.setPortTaken(true)
	a.yieldTo(attempt{a.all[0].Key, a.all[0].mine})
	a.expect(up, false, 0)
	a.yieldTo(attempt{a.all[0].Key, 1})
	l.run(5 * time.Second)
	if b.expect(down, false, 0); len(a.sent) != 1 || a.sent[0].state != adminDown {
		t.Errorf("it has sent %+v", a.sent)
	}
	l.run(10 * time.Second) // in which the program has given up
	a.expect(up, false, 0)
}

func TestASessionRunsBesideAProgramThatHasNoneWithThePeer(t *testing.T) {
	l := &lan{t: t}
	a, b := l.add("10.0.0.1"), l.add("10.0.0.2")
	a.setPortTaken(true)
	a.watch(50*ms, a.peer(b))
	b.watch(50*ms, b.peer(a))
	l.run(listening + 100*ms)
	a.expect(up, false, 0)
	b.expect(up, false, 0)
}

// FuzzReceiveBFD gives a session that is up whatever comes, from its peer and from a stranger.
func FuzzReceiveBFD(f *testing.F) {
	f.Add(packet{state: down, multiplier: 3, mine: 1, desiredTx: time.Second}.append(nil), true, false)
	f.Add(packet{state: up, flags: flagPoll, multiplier: 255, mine: 1, yours: 2, desiredTx: time.Hour}.append(nil), false, true)
	f.Fuzz(func(t *testing.T, payload []byte, known, taken bool) {
		l, a, _ := pair(t)
		key := Key{eth1, a.addr, ip("10.0.0.9")}
		if a.setPortTaken(taken); known {
			key = a.all[0].Key
		}
		decapsulate(key, payload)
		if p, drop := parse(payload); drop == "" {
			if again, _ := parse(p.append(nil)); again != p {
				t.Errorf("%+v came back as %+v", p, again)
			}
			if known && p.yours != 0 {
				p.yours = a.all[0].mine
				payload = p.append(nil)
			}
		}
		a.receive(datagram{key, hopLimit, payload})
		if l.run(300 * ms); len(a.sent) > 20 || !known && a.failures() > 0 {
			t.Errorf("%d packets were sent, and %d sessions failed", len(a.sent), a.failures())
		}
	})
}
