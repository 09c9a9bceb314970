package links

import (
	"fmt"
	"net/netip"
	"os/exec"
	"testing"

	"github.com/vishvananda/netlink"

	"github.com/phloem-router/phloem/internal/testenv"
)

func TestIPv6AddressesAreSortedAndSeenOnlyOnRequest(t *testing.T) {
	testenv.NeedTool(t, "ip")
	if !testenv.Isolate(t) {
		return
	}
	out, err := exec.CommandContext(t.Context(), "sh", "-ec", `
		echo 1 >/proc/sys/net/ipv6/conf/default/addr_gen_mode
		echo 1000 >/proc/sys/net/ipv6/conf/default/dad_transmits
		ip link add name a up type veth peer name b
		ip -batch - <<-END
			link set dev b up
			address add fe80::7/64 dev b nodad
			address add fe80::3/64 dev a nodad preferred_lft 0
			address add fe80::9/64 dev a nodad
			address add fe80::1/64 dev a nodad
			address add fe80::7/64 dev a
			address add 2001:db8::7/64 dev a
			address add 2001:db8:1::1 peer 2001:db8:2::/64 dev a nodad
			address add 10.0.0.1/24 dev a
		END`).CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	w, a := start(t), named(t, "a")
	expect := func(want string) {
		t.Helper()
		if l, _ := find(w.Links(), "a"); !hasAddresses(want)(l) {
			t.Fatalf("got %+v, want %s", l, want)
		}
	}
	expect("[10.0.0.1/24] []")
	w.SetIPv6(true)
	expect("[10.0.0.1/24 fe80::9/64 fe80::1/64 2001:db8:1::1/128 fe80::3/64] [2001:db8:2::/64]")

	if !add(t, a, "2001:db8:3::1/64") || add(t, a, "2001:db8:3::1/64") {
		t.Error("AddAddress is wrong about what was there")
	}
	awaitLink(t, w, "a", func(l Link) bool {
		return fmt.Sprint(l.Tentative, l.Duplicate, l.Ours) == "[2001:db8::7/64] [fe80::7/64] [2001:db8:3::1/64]" && len(l.Addresses) == 6
	})
	for range 2 {
		must(t, RemoveAddress(a.Attrs().Index, netip.MustParsePrefix("2001:db8:3::1/64")))
	}
	awaitLink(t, w, "a", func(l Link) bool { return len(l.Ours) == 0 })
	w.SetIPv6(false)
	expect("[10.0.0.1/24] []")
}

// Each signal has the RIB read the kernel's routes again.
func TestARenewedIPv6AddressIsNotSignalled(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	a, _ := veth(t, "a", "b")
	add(t, a, "2001:db8::1/64")
	events, err := subscribe(t.Context(), eventBuffer, true)
	must(t, err)
	address, err := netlink.ParseAddr("2001:db8::1/64")
	must(t, err)
	address.ValidLft, address.PreferedLft = 100, 100
	must(t, netlink.AddrReplace(a, address))
	if b, err := events.read(true); err != nil || b.addressesChanged || !b.refreshed {
		t.Errorf("got %+v, %v", b, err)
	}
}
