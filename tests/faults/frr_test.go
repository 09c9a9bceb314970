package faults_test

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/phloem-router/phloem/internal/testenv"
)

const frrConfig = `router bgp 9
 bgp router-id 10.0.19.9
 no bgp ebgp-requires-policy
 neighbor 10.0.19.1 remote-as 1
 neighbor 10.0.29.2 remote-as 2
 neighbor 10.0.19.1 timers connect 1
 neighbor 10.0.29.2 timers connect 1
`

// r1 learns the way to the RP, r2, through FRR's bgpd.
func TestFRRKeepsTheRoutesOfARestartingRouter(t *testing.T) {
	t.Parallel()
	bgpd := testenv.NeedTool(t, "/usr/lib/frr/bgpd")
	n, frr := newNetwork(t, 2), newNode(t, "frr")
	for _, r := range n.r[1:] {
		link := fmt.Sprintf("10.0.%d9", r.number)
		connect(r.node, frr)
		n.attach(r, frr.name, link)
		frr.ip("address add " + link + ".9/24 dev " + r.name)
		r.sections["bgp"] = fmt.Sprintf("{as: %d, neighbors: [{address: %s.9, as: 9}]}", r.number, link)
	}
	r1, r2 := n.r[1], n.r[2]
	must(t, os.WriteFile(r1.path("bgpd.conf"), []byte(frrConfig), 0o600))
	daemon := exec.CommandContext(t.Context(), bgpd, "--no_zebra", "--skip_runas", "--vty_port=0", "--vty_socket", r1.dir,
		"--config_file", r1.path("bgpd.conf"), "--pid_file", r1.path("bgpd.pid"))
	daemon.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	daemon.Cancel = func() error { return daemon.Process.Signal(syscall.SIGTERM) } // so that it removes its files
	frr.do(daemon.Start)
	t.Cleanup(func() { _ = daemon.Wait() })
	n.start()
	hasRoute := func() bool { return r1.ip("route show 10.255.0.2") != "" }
	await(t, "r1 to learn the route", hasRoute)

	r2.crashAndRestart()
	r2.awaitTakeover()
	if strings.Contains(r1.log(), "reverse path lost") || strings.Contains(r2.log(), "going on without") {
		t.Error("the restart was not graceful")
	}
	r2.end(syscall.SIGTERM)
	await(t, "the route to go", func() bool { return !hasRoute() })
}
