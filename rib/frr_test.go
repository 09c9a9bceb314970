package rib_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/phloem-router/phloem/internal/testenv"
	"github.com/phloem-router/phloem/rib"
)

const frrConfig = `router bgp 9
 bgp router-id 10.0.0.9
 no bgp ebgp-requires-policy
 no bgp default ipv4-unicast
 neighbor 2001:db8:19::1 remote-as 1
 neighbor fe80::2 remote-as 2
 neighbor fe80::2 interface r2
 neighbor 10.0.39.3 remote-as 3
 address-family ipv4 unicast
  neighbor 10.0.39.3 activate
 address-family ipv6 unicast
  neighbor 2001:db8:19::1 activate
  neighbor fe80::2 activate
  neighbor 10.0.39.3 activate
`

// startFRR runs a daemon in a node's namespace, with its files in dir.
func (n *node) startFRR(dir, name, config string, options ...string) {
	n.t.Helper()
	file := filepath.Join(dir, name)
	must(n.t, os.WriteFile(file+".conf", []byte(config), 0o644))
	daemon := exec.CommandContext(n.t.Context(), testenv.NeedTool(n.t, "nsenter"), append([]string{
		fmt.Sprintf("--net=/proc/%d/ns/net", n.pid), testenv.NeedTool(n.t, "/usr/lib/frr/"+name), "--vty_port=0", "--vty_socket", dir,
		"--socket", filepath.Join(dir, "zserv"), "--config_file", file + ".conf", "--pid_file", file + ".pid",
	}, options...)...)
	daemon.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	daemon.Cancel, daemon.WaitDelay = func() error { return daemon.Process.Signal(syscall.SIGTERM) }, 5*time.Second
	must(n.t, daemon.Start())
	n.t.Cleanup(func() { _ = daemon.Wait() })
}

// startBGPD runs that daemon and zebra.
func (n *node) startBGPD(config string) {
	t := n.t
	t.Helper()
	dir, err := os.MkdirTemp("", "frr") // The daemons become the user frr, who cannot enter t.TempDir.
	must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	must(t, os.Chmod(dir, 0o777))
	n.startFRR(dir, "zebra", "")
	eventually(t, "zebra's socket", "<nil>", func() string {
		_, err := os.Stat(filepath.Join(dir, "zserv"))
		return fmt.Sprint(err)
	})
	n.startFRR(dir, "bgpd", config)
}

// FRR passes routes between a global session, a link-local one on a link without other addresses, and an IPv4 one.
func TestIPv6RoutesPassThroughFRR(t *testing.T) {
	testenv.NeedTool(t, "/usr/lib/frr/bgpd")
	if !isolate(t) {
		return
	}
	r, frr := nodes6(t, 3), newNode6(t, "frr")
	frr.call("Sysctl", "conf/default/addr_gen_mode=1", nil)
	for i := 1; i <= 3; i++ {
		connect(r[i], fmt.Sprintf("fe80::%d/64", i), frr, "fe80::9/64")
	}
	r[1].give("frr", "2001:db8:19::1/64")
	frr.give("r1", "2001:db8:19::9/64")
	r[3].give("frr", "10.0.39.3/24", "2001:db8:39::3/64")
	frr.give("r3", "10.0.39.9/24", "2001:db8:39::9/64")
	frr.startBGPD(frrConfig)
	openAll(t, r, []rib.Config{1: speaker6(1, "2001:db8:19::9 9"), speaker6(2, "fe80::9%frr 9"), speaker6(3, "10.0.39.9 9")})
	for i := 1; i <= 3; i++ {
		lan := fmt.Sprintf("2001:db8:%d::", i)
		for _, other := range []*node{r[i%3+1], r[(i+1)%3+1]} {
			other.expectRoute(lan+"9", lan+"/64 ebgp 20/2000000 frr:fe80::9")
		}
	}
	r[2].ip("link set lan down")
	r[1].expectRoute("2001:db8:2::9", "no route")
}
