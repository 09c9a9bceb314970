package neighbor

import (
	"fmt"
	"net/netip"
	"testing"
	"time"

	"github.com/phloem-router/phloem/mcast/internal/dice"
	"github.com/phloem-router/phloem/mcast/internal/timers"
	"github.com/phloem-router/phloem/mcast/wire"
)

func TestAnExtendedNextHopIsMatchedToItsNeighbor(t *testing.T) {
	type heard struct {
		mac    byte // its last byte, or zero for none
		listed string
	}
	const fromMAC7, nobody = "fe80::ff:fe00:7", "invalid IP "
	for _, c := range []struct {
		name, nextHop, want string
		neighbors           []heard // from 10.0.0.1
	}{
		{"listed", "fe80::2", "10.0.0.2 address-list", []heard{{1, "fe80::1"}, {2, "fe80::2"}}},
		{"listed by one, with another's MAC", fromMAC7, "10.0.0.2 address-list", []heard{{7, ""}, {2, fromMAC7}}},
		{"by MAC", fromMAC7, "10.0.0.2 mac", []heard{{1, ""}, {7, ""}}},
		{"alone", "fe80::2", "10.0.0.1 only-neighbor", []heard{{1, ""}}},
		{"alone on a tunnel", fromMAC7, "10.0.0.1 only-neighbor", []heard{{0, ""}}},
		{"alone, for a global address", "2001:db8::1", "10.0.0.1 only-neighbor", []heard{{1, "fe80::1"}}},
		{"alone, for FRR's stand-in", "169.254.0.1", "10.0.0.1 only-neighbor", []heard{{1, "fe80::1"}}},
		{"alone, with another address", "fe80::2", nobody, []heard{{1, "fe80::1"}}},
		{"alone, with another MAC", fromMAC7, nobody, []heard{{1, ""}}},
		{"one of two", "fe80::2", nobody, []heard{{1, ""}, {2, ""}}},
		{"an ordinary address", "10.0.0.9", nobody, []heard{{1, ""}}},
		{"no neighbour", "fe80::2", nobody, nil},
	} {
		table := New(Config{Addr: netip.MustParseAddr("10.0.0.99"), Timers: &timers.Queue{}, Dice: dice.New(1), Changed: func(netip.Addr, Event) {}})
		for i, n := range c.neighbors {
			hello, mac := &wire.Hello{HoldTime: time.Minute}, [6]byte{}
			if n.listed != "" {
				hello.Addresses = []netip.Addr{netip.MustParseAddr(n.listed)}
			}
			if n.mac != 0 {
				mac = [6]byte{0: 2, 5: n.mac}
			}
			table.Receive(netip.AddrFrom4([4]byte{10, 0, 0, byte(i + 1)}), mac, hello)
		}
		if primary, match := table.NextHop(netip.MustParseAddr(c.nextHop)); fmt.Sprint(primary, " ", match) != c.want {
			t.Errorf("%s: got %s by %q, want %s", c.name, primary, match, c.want)
		}
	}
}
