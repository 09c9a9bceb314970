package vrf

import (
	"errors"
	"net"
	"testing"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/testenv"
)

// Linux judges a port by the device to which a socket is bound, so the loopback can stand in for a VRF's.
func TestAVRFSharesAPortWithTheDefaultOneAndNoPlainListener(t *testing.T) {
	if !testenv.Isolate(t) {
		return
	}
	if err := netlink.LinkSetUp(&netlink.Device{LinkAttrs: netlink.LinkAttrs{Index: 1}}); err != nil {
		t.Fatal(err)
	}
	plain, red, nothing := VRF{}, VRF{Device: 1}, func(int) error { return nil }
	for address, order := range map[string][]VRF{":179": {plain, red}, ":639": {red, plain}} {
		for _, v := range order {
			l, err := v.Listen(net.ListenConfig{}, "tcp4", address, nothing)
			if err != nil {
				t.Fatalf("on %s: %v", address, err)
			}
			t.Cleanup(func() { _ = l.Close() })
		}
		for _, v := range order {
			if _, err := v.Listen(net.ListenConfig{}, "tcp4", address, nothing); !errors.Is(err, unix.EADDRINUSE) {
				t.Errorf("a second listener in one VRF gives %v", err)
			}
		}
		if _, err := new(net.ListenConfig).Listen(t.Context(), "tcp4", address); !errors.Is(err, unix.EADDRINUSE) {
			t.Errorf("another program's listener gives %v", err)
		}
	}
}
