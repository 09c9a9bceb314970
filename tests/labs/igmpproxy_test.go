package labs_test

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/mdlayher/socket"
	"github.com/vishvananda/netns"
	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/ipheader"
	"github.com/phloem-router/phloem/internal/mmsg"
	"github.com/phloem-router/phloem/internal/testenv"
)

const (
	proxiesTopology = `name: proxies
topology:
  defaults: {kind: linux, network-mode: none}
  nodes:
    frr: {image: phloem-frr, binds: ["frr.conf:/etc/frr/frr.conf"]}
    studio: {image: phloem-host, exec: [ip address add 10.1.0.10/24 dev eth1, ip route add default via 10.1.0.1]}
    gw: {image: phloem-host, exec: [ip address add 10.0.1.2/24 dev eth1, ip address add 10.2.0.1/24 dev eth2, ip route add default via 10.0.1.1]}
    tv: {image: phloem-host, exec: [ip address add 10.2.0.10/24 dev eth1, ip route add default via 10.2.0.1]}
  links:
    - {endpoints: ["frr:eth1", "studio:eth1"], mtu: 1500}
    - {endpoints: ["frr:eth2", "gw:eth1"], mtu: 1500}
    - {endpoints: ["gw:eth2", "tv:eth1"], mtu: 1500}
`
	proxiesFRR = `ip forwarding
ip pim rp 10.1.0.1 239.0.0.0/8
interface eth1
 ip address 10.1.0.1/24
 ip pim
interface eth2
 ip address 10.0.1.1/24
 ip pim
 ip igmp
`
	proxyConfig     = "interfaces: {eth1: {}, eth2: {%s}}\ngroups: [{range: 224.0.0.0/4, mode: proxy, upstream: eth1}]\n"
	igmpproxyConfig = "%s\nphyint eth1 upstream\n altnet 10.1.0.0/24\nphyint eth2 downstream\n"

	// A proxy is measured with so many channel changes, and asked for so many groups at once.
	channelChanges, manyGroups = 5, 200
)

// The figures are for docs/protocols/proxy.md. Only the counts are judged.
func TestTheProxyBesideIgmpproxy(t *testing.T) {
	if os.Getenv("PHLOEM_LONG") == "" {
		t.Skip("this takes some minutes; set PHLOEM_LONG=true")
	}
	igmpproxy := testenv.NeedTool(t, "/usr/sbin/igmpproxy")
	if !whereFRRForwards(t) {
		return
	}
	own := []string{binary(t), "run", "--socket", "/run/gw.sock", "--config"}
	t.Run("phloem", func(t *testing.T) { measureProxy(t, own, fmt.Sprintf(proxyConfig, ""), manyGroups) })
	t.Run("immediate-leave", func(t *testing.T) {
		measureProxy(t, own, fmt.Sprintf(proxyConfig, "igmp: {immediate-leave: true}"), manyGroups)
	})
	t.Run("igmpproxy", func(t *testing.T) { measureProxy(t, []string{igmpproxy, "-n"}, fmt.Sprintf(igmpproxyConfig, ""), 1) })
	t.Run("quickleave", func(t *testing.T) {
		measureProxy(t, []string{igmpproxy, "-n"}, fmt.Sprintf(igmpproxyConfig, "quickleave"), 1)
	})
}

// measureProxy runs a command, whose last word is to be its configuration's file, in a lab of its own.
func measureProxy(t *testing.T, command []string, config string, leastHeld int) {
	if !onOwnMachine(t) {
		return
	}
	lab := writeLab(t, map[string]string{"proxies.clab.yml": proxiesTopology, "frr.conf": proxiesFRR, "gw.conf": config})
	prepare(t, "lab", "up", lab).finishes(0)
	defer func() { prepare(t, "lab", "down", lab).finishes(0) }()
	daemon := phloem(t, slices.Concat([]string{"lab", "exec", lab, "gw", "--"}, command, []string{filepath.Join(lab, "gw.conf")})...)
	defer func() { _ = daemon.Process.Signal(syscall.SIGTERM); <-daemon.done }()
	start, lan, wan := changeChannels(t, netip.MustParseAddr("239.1.0.1"), daemon)
	held := countHeld(t, netip.MustParseAddr("239.1.1.1"))
	t.Logf("measured: first packet %s; stops on the LAN %s, upstream %s; groups held %d of %d", start, lan, wan, held, manyGroups)
	if held < leastHeld {
		t.Errorf("only %d groups arrive: %s", held, daemon)
	}
}

// inNode makes sockets on a node of that lab.
func inNode(t *testing.T, node string, f func() error) {
	t.Helper()
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := netns.Get()
	there, errThere := netns.GetFromName("clab-proxies-" + node)
	if err = errors.Join(err, errThere); err == nil {
		if err = netns.Set(there); err == nil {
			err = errors.Join(f(), netns.Set(home)) // or "lab down" would end this process too
		}
	}
	if err := errors.Join(err, home.Close(), there.Close()); err != nil {
		t.Fatalf("%s: %v", node, err)
	}
}

// broadcast has the studio send to some groups in turn, until stop is called.
func broadcast(t *testing.T, first netip.Addr, groups int, interval time.Duration) (stop func()) {
	var conn *net.UDPConn
	inNode(t, "studio", func() (err error) {
		if conn, err = net.ListenUDP("udp4", nil); err == nil {
			err = ipv4.NewPacketConn(conn).SetMulticastTTL(8)
		}
		return err
	})
	go func() {
		for {
			for i, group := 0, first; i < groups; i, group = i+1, group.Next() {
				if _, err := conn.WriteToUDPAddrPort([]byte("television"), netip.AddrPortFrom(group, 5001)); errors.Is(err, net.ErrClosed) {
					return
				}
				time.Sleep(interval)
			}
		}
	}()
	return func() { _ = conn.Close() }
}

// tune has the viewer join a group with an ordinary socket.
func tune(t *testing.T, group netip.Addr) (conn *net.UDPConn) {
	inNode(t, "tv", func() (err error) {
		conn, err = net.ListenMulticastUDP("udp4", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(group, 5001)))
		return err
	})
	t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// arrivals holds when each group's data last came to a node's eth1.
type arrivals struct{ sync.Map }

func watchArrivals(t *testing.T, node string) *arrivals {
	a := &arrivals{}
	var conn *socket.Conn
	inNode(t, node, func() error {
		link, err := net.InterfaceByName("eth1")
		if err == nil {
			conn, err = socket.Socket(unix.AF_PACKET, unix.SOCK_DGRAM, 0, "arrivals", nil)
		}
		if err != nil {
			return err
		}
		return conn.Bind(&unix.SockaddrLinklayer{Protocol: mmsg.Protocol(unix.ETH_P_IP), Ifindex: link.Index})
	})
	t.Cleanup(func() { _ = conn.Close() })
	go func() {
		for packet := make([]byte, 1500); ; {
			n, err := conn.Read(packet)
			if err != nil {
				return
			}
			if !ipheader.Short(packet[:n]) && ipheader.PayloadOf(packet[:n]).Protocol == unix.IPPROTO_UDP {
				a.Store(ipheader.Destination(packet), time.Now())
			}
		}
	}()
	return a
}

func (a *arrivals) last(group netip.Addr) time.Time {
	value, _ := a.Load(group)
	at, _ := value.(time.Time)
	return at
}

// samples are times, of which those beyond giveUp were not waited for.
type samples []time.Duration

const giveUp = 20 * time.Second

func (s samples) String() string {
	slices.Sort(s)
	text := func(d time.Duration) string {
		if d >= giveUp {
			return "over " + giveUp.String()
		}
		return fmt.Sprint(d.Milliseconds(), " ms")
	}
	return fmt.Sprintf("%s (%s to %s)", text(s[len(s)/2]), text(s[0]), text(s[len(s)-1]))
}

// changeChannels joins and leaves one running stream after another. The first is not counted, as it waits for the proxy to start.
func changeChannels(t *testing.T, group netip.Addr, daemon *run) (start, lan, wan samples) {
	atViewer, atGateway := watchArrivals(t, "tv"), watchArrivals(t, "gw")
	for range 1 + channelChanges {
		stop := broadcast(t, group, 1, 5*time.Millisecond)
		time.Sleep(time.Second) // for FRR to learn of the source
		joined, conn := time.Now(), tune(t, group)
		_ = conn.SetReadDeadline(joined.Add(patience))
		if _, err := conn.Read(make([]byte, 100)); err != nil {
			t.Fatalf("%s: %v\n%s", group, err, daemon)
		}
		start = append(start, time.Since(joined))
		time.Sleep(1500 * time.Millisecond) // for the reports to have been repeated
		left := time.Now()
		_ = conn.Close()
		isFlowing := func(a *arrivals) bool {
			return time.Since(a.last(group)) < time.Second && a.last(group).Sub(left) < giveUp
		}
		for isFlowing(atViewer) || isFlowing(atGateway) {
			time.Sleep(100 * time.Millisecond)
		}
		lan, wan = append(lan, max(0, atViewer.last(group).Sub(left))), append(wan, max(0, atGateway.last(group).Sub(left)))
		stop()
		group = group.Next()
	}
	return start[1:], lan[1:], wan[1:]
}

// countHeld joins many groups, and counts those that arrive before giveUp passes with no new one.
func countHeld(t *testing.T, first netip.Addr) (held int) {
	atViewer := watchArrivals(t, "tv")
	for i, group := 0, first; i < manyGroups; i, group = i+1, group.Next() {
		tune(t, group)
	}
	defer broadcast(t, first, manyGroups, 10*time.Millisecond)()
	for grew := time.Now(); held < manyGroups && time.Since(grew) < giveUp; time.Sleep(100 * time.Millisecond) {
		now := 0
		for i, group := 0, first; i < manyGroups; i, group = i+1, group.Next() {
			if !atViewer.last(group).IsZero() {
				now++
			}
		}
		if now > held {
			held, grew = now, time.Now()
		}
	}
	return held
}
