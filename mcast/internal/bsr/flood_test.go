package bsr

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/phloem-router/phloem/mcast/wire"
)

func TestAMessageGoesWhereverAnotherRouterListens(t *testing.T) {
	r := newRig(t, Settings{})
	expect := func(want string) {
		t.Helper()
		r.hear(7, 1)
		if got := fmt.Sprint(len(r.sent[1]), len(r.sent[2]), len(r.sent[3])); got != want {
			t.Errorf("the links carried %s, want %s", got, want)
		}
		clear(r.sent)
	}
	expect("1 1 0")
	r.lan.Neighbors.Receive(beside, [6]byte{}, &wire.Hello{})
	expect("0 1 0")
	r.spur.BSRBorder = true
	expect("0 0 0")
	r.spur.BSRBorder = false
	r.LinkDown(r.spur)
	expect("0 0 0")
}

func TestAPrimerIsTakenOnceAtStartupAndNotForwarded(t *testing.T) {
	for _, unicast := range []bool{false, true} {
		r := newRig(t, Settings{})
		prime := func(description string) string {
			m, to := r.bootstrap(7, 1, description), r.lan.Addr
			if !unicast {
				m.NoForward, to = true, allRouters
			}
			defer r.wait(second / 2)
			return r.ReceiveBootstrap(r.lan, beside, to, m)
		}
		r.wait(61 * second)
		r.expectDrop(prime("237.0.0.0/8 1/150"), dropLate)
		r.wait(second / 2)

		r.LinkDown(r.lan)
		r.LinkUp(r.lan)
		r.expectDrop(prime("238.0.0.0/8 1/150"), "")
		r.expectDrop(prime("239.0.0.0/8 1/150"), "") // a second fragment
		r.expectDrop(prime("236.0.0.0/8 1/150"), dropLate)
		r.expectLearned("238.0.0.0/8 sparse 1", "239.0.0.0/8 sparse 1")
		r.expectSent()
	}
}

func TestTheRouterThatWouldBeDRPrimesANewNeighbour(t *testing.T) {
	r := newRig(t, Settings{})
	r.hear(7, 1, "238.0.0.0/8 1/150")
	r.hear(7, 1, "237.0.0.0/8,B 2/150")
	r.hear(8, 1, "239.0.0.0/8,Z")
	r.hear(8, 1, "239.0.0.0/8,Z", "239.1.0.0/16 3/150")
	clear(r.sent)
	primers := []string{"7@1 no-forward; 237.0.0.0/8,B 2/150; 238.0.0.0/8 1/150", "8@1 no-forward; 239.0.0.0/8,Z; 239.1.0.0/16 3/150"}

	boss := ip("10.0.2.2")
	r.spur.Neighbors.Receive(boss, [6]byte{}, hello(9, 1))
	r.expectSent(primers...)
	r.spur.Neighbors.Receive(boss, [6]byte{}, hello(9, 1))
	r.expectSent()
	r.spur.Neighbors.Receive(boss, [6]byte{}, hello(9, 2))
	r.expectSent(primers...)
	r.spur.Neighbors.Receive(downstream, [6]byte{}, hello(1, 2))
	r.expectSent()

	// A router with no priority leaves the election to the addresses.
	r.spur.Neighbors.Receive(ip("10.0.2.3"), [6]byte{}, &wire.Hello{HoldTime: wire.Forever})
	r.spur.Neighbors.Receive(downstream, [6]byte{}, hello(1, 3))
	r.expectSent(primers...)
}

// The bytes that the parts of an IPv4 Bootstrap take.
const headerSize, rangeSize, rpSize = 14, 12, 10

func TestForwardingSplitsBetweenRangesWhereItCan(t *testing.T) {
	r := newRig(t, Settings{})
	r.spur.Room = headerSize + 2*rangeSize + 2*rpSize
	r.hear(7, 1, "236.0.0.0/8 1/9", "237.0.0.0/8,Z 1/9 2/9", "238.0.0.0/8 1/9 2/9 3/9 4/9 ?", "239.0.0.0/8")
	r.expectSent(
		"7@1; 236.0.0.0/8 1/9",
		"7@1; 237.0.0.0/8 1/9 2/9",
		"7@1; 238.0.0.0/8 1/9 2/9 3/9 ? ?",
		"7@1; 238.0.0.0/8 4/9 ? ? ? ?; 239.0.0.0/8")
	r.hear(7, 1, "239.0.0.0/8,Z", "239.1.0.0/16 1/9 2/9 3/9")
	r.expectSent("7@1; 239.0.0.0/8,Z; 239.1.0.0/16 1/9 2/9 ?", "7@1; 239.0.0.0/8,Z; 239.1.0.0/16 3/9 ? ?")
}

func TestFragmentsFitAndTeachWhatTheWholeDoesInAnyOrder(t *testing.T) {
	for seed := range uint64(200) {
		random := rand.New(rand.NewPCG(seed, 0))
		descriptions := []string{[]string{"239.0.0.0/8", "239.0.0.0/8,Z"}[seed%2]}
		for i := range random.IntN(8) {
			descriptions = append(descriptions, fmt.Sprintf("239.%d.0.0/16", i))
		}
		for i := range descriptions {
			for rp := range random.IntN(12) {
				descriptions[i] += fmt.Sprintf(" %d/150", rp+1)
			}
		}
		whole, pieces := newRig(t, Settings{}), newRig(t, Settings{})
		m, room := whole.bootstrap(7, 1, descriptions...), 48+random.IntN(100)
		whole.deliver(m)

		var fragments []*wire.Bootstrap
		for _, large := range split(m, room+40) {
			fragments = append(fragments, split(large, room)...)
		}
		fragments = append(fragments, fragments[0])
		random.Shuffle(len(fragments), func(i, j int) { fragments[i], fragments[j] = fragments[j], fragments[i] })
		for _, f := range fragments {
			if size := len(f.Marshal()); size > room || scopeOf(f) != scopeOf(m) {
				t.Fatalf("seed %d: %d bytes for a room of %d: %s", seed, size, room, describe(f))
			}
			pieces.deliver(f)
		}
		if !slices.Equal(whole.learned, pieces.learned) {
			t.Fatalf("seed %d: learned %v, want %v", seed, pieces.learned, whole.learned)
		}
	}
}
