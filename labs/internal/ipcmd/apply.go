package ipcmd

import (
	"fmt"
	"net"
	"net/netip"
	"os/exec"
	"regexp"
	"strings"
	"unsafe"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/yamlfile"
)

// Apply carries the command out in the namespace that h is connected to, which
// must also be that of the calling thread.
func (c Command) Apply(h *netlink.Handle) error {
	if err := c.apply(h); err != nil {
		return fmt.Errorf("%q failed: %w", c, err)
	}
	return nil
}

func (c Command) apply(h *netlink.Handle) error {
	switch {
	case c.Tool != "":
		return c.runTool()
	case c.Verb == SetSysctls:
		return c.setSysctls()
	case c.Kind == "vxlan":
		return c.addVXLAN(h)
	case c.Verb == AddLink:
		bridge := &netlink.Bridge{LinkAttrs: netlink.NewLinkAttrs()}
		bridge.Name = c.Device
		if c.NoSnooping {
			bridge.MulticastSnooping = new(false)
		}
		return h.LinkAdd(bridge)
	}
	var link netlink.Link
	if c.Device != "" {
		var err error
		if link, err = h.LinkByName(c.Device); err != nil {
			return err
		}
	}
	switch c.Verb {
	case AddAddress:
		address := &netlink.Addr{IPNet: network(c.Prefix)}
		if c.NoDAD && c.Prefix.Addr().Is6() {
			address.Flags = unix.IFA_F_NODAD
		}
		return h.AddrAdd(link, address)
	case DeleteAddress:
		return h.AddrDel(link, &netlink.Addr{IPNet: network(c.Prefix)})
	case SetOffload:
		return setOffload(c.Device, c.Offload)
	case AddRoute:
		return h.RouteAdd(c.route(link))
	case ReplaceRoute:
		return h.RouteReplace(c.route(link))
	case DeleteRoute:
		return h.RouteDel(c.route(link))
	default:
		return c.setLink(h, link)
	}
}

func (c Command) route(link netlink.Link) *netlink.Route {
	route := &netlink.Route{Dst: network(c.Prefix), Gw: c.Via.AsSlice(), Priority: c.Metric}
	if link != nil {
		route.LinkIndex = link.Attrs().Index
	}
	switch {
	case c.Verb == DeleteRoute:
		route.Scope = unix.RT_SCOPE_NOWHERE // matches any
	case !c.Via.IsValid():
		route.Scope = unix.RT_SCOPE_LINK
	}
	return route
}

func (c Command) setLink(h *netlink.Handle, link netlink.Link) error {
	if c.MTU != 0 {
		if err := h.LinkSetMTU(link, c.MTU); err != nil {
			return err
		}
	}
	if mac, err := net.ParseMAC(c.MAC); err == nil {
		if err := h.LinkSetHardwareAddr(link, mac); err != nil {
			return err
		}
	}
	if c.Master != "" {
		master, err := h.LinkByName(c.Master)
		if err != nil {
			return err
		}
		if err := h.LinkSetMaster(link, master); err != nil {
			return err
		}
	}
	switch c.State {
	case "up":
		return h.LinkSetUp(link)
	case "down":
		return h.LinkSetDown(link)
	}
	return nil
}

func network(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

// setOffload switches transmit checksum offload, and with it what depends on it.
func setOffload(device string, on bool) error {
	socket, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(socket) }()

	// These are the kernel's struct ethtool_value and struct ifreq.
	type value struct{ command, data uint32 }
	request := struct {
		name  [unix.IFNAMSIZ]byte
		value *value
		_     [unsafe.Sizeof(unix.Ifreq{})]byte
	}{value: &value{command: unix.ETHTOOL_STXCSUM}}
	copy(request.name[:], device)
	if on {
		request.value.data = 1
	}
	if _, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(socket), unix.SIOCETHTOOL, uintptr(unsafe.Pointer(&request))); errno != 0 {
		return errno
	}
	return nil
}

// outward matches the words with which the tools reach another namespace, load a program or
// open a file. Their options could too, but those come before the words that the parser checks.
var outward = regexp.MustCompile(`netns|^xdp|bpf|^obj|^pinned$|^export$|\.\.|^/`)

func confine(words []string) error {
	for _, word := range words {
		if !plainWord.MatchString(word) {
			return fmt.Errorf("%s is not a word of this command; containerlab runs it without a shell", yamlfile.Quote(word))
		}
		if outward.MatchString(word) {
			return UnsupportedError(yamlfile.Quote(word) + " could reach beyond the node")
		}
	}
	return nil
}

// runTool starts the program from the calling thread, and so in its namespace.
func (c Command) runTool() error {
	for _, dir := range []string{"", "/usr/sbin/", "/sbin/", "/usr/bin/"} {
		path, err := exec.LookPath(dir + c.Tool)
		if err != nil {
			continue
		}
		tool := exec.Command(path, c.arguments()...)
		tool.Stdin = strings.NewReader(c.Input)
		said, err := tool.CombinedOutput()
		if reason, _, _ := strings.Cut(strings.TrimSpace(string(said)), "\n"); err != nil && reason != "" {
			return fmt.Errorf("%s says: %s", c.Tool, terminal.Escape(reason))
		}
		return err
	}
	switch c.Tool {
	case "ethtool":
		return fmt.Errorf("it needs %s on this machine", c.Tool)
	case "wg":
		return fmt.Errorf("it needs %s, of the package wireguard-tools, on this machine", c.Tool)
	}
	return fmt.Errorf("it needs %s, of the package iproute2, on this machine", c.Tool)
}
