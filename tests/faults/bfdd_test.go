package faults_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/testenv"
)

// startBFDD runs FRR's bfdd in a router's node, and returns what reads the state of its session and how often that went down.
func (r *router) startBFDD(peer string) func() (up bool, downs int) {
	t := r.t
	t.Helper()
	config := "bfd\n"
	if peer != "" {
		config += fmt.Sprintf(" peer %s\n  receive-interval 200\n  transmit-interval 200\n  detect-multiplier 4\n", peer)
	}
	must(t, os.Chmod(r.dir, 0o777))
	must(t, os.WriteFile(r.path("empty"), nil, 0o644))
	must(t, os.WriteFile(r.path("vtysh.conf"), nil, 0o644))
	must(t, os.WriteFile(r.path("frr.conf"), []byte(config), 0o644))
	for _, name := range []string{"zebra", "bfdd"} {
		daemon := exec.CommandContext(t.Context(), testenv.NeedTool(t, "/usr/lib/frr/"+name), "--vty_port=0", "--vty_socket", r.dir,
			"--config_file", r.path("empty"), "--pid_file", r.path(name+".pid"), "--socket", r.path("zserv"))
		if name == "bfdd" {
			daemon.Args = append(daemon.Args, "--bfdctl", r.path("bfdctl"))
		}
		daemon.Cancel = func() error { return daemon.Process.Signal(syscall.SIGTERM) }
		r.do(daemon.Start)
		t.Cleanup(func() { _ = daemon.Wait() })
		await(t, name+" to start", func() bool { _, err := os.Stat(r.path(name + ".vty")); return err == nil })
	}
	vtysh := func(args ...string) string {
		return r.run("", append([]string{testenv.NeedTool(t, "vtysh"), "--vty_socket", r.dir, "--config_dir", r.dir}, args...)...)
	}
	vtysh("-f", r.path("frr.conf"))
	return func() (bool, int) {
		var counters []struct {
			Downs int `json:"session-down"`
		}
		if err := json.Unmarshal([]byte(vtysh("-c", "show bfd peers counters json")), &counters); err != nil || len(counters) != 1 {
			t.Fatalf("bfdd has %v: %v", counters, err)
		}
		return strings.Contains(vtysh("-c", "show bfd peers json"), `"up"`), counters[0].Downs
	}
}

// bfdd runs beside both routers, with a session between them or none, and starts before or after them.
func TestBFDWorksBesideFRRsBFDD(t *testing.T) {
	longBFDTest(t)
	each(t, []string{"before", "after", "idle"}, func(t *testing.T, order string) {
		n := newNetwork(t, 2)
		lan := n.lan(9, 1, 2)
		n.setEverywhere(quickBFD)
		r1, r2, kind := n.r[1], n.r[2], status.BFDFollowed
		r1.ip("address add 10.9.0.1/24 dev lan9")
		r2.ip("address add 10.9.0.2/24 dev lan9")
		if order == "after" {
			n.start()
			r1.awaitBFD(1)
		}
		var sessions []func() (bool, int)
		if order == "idle" {
			r1.startBFDD("")
			kind = status.BFDSingleHop
		} else {
			sessions = append(sessions, r1.startBFDD("10.9.0.2"))
			if order == "after" { // so that r2's bfdd finds the session taken
				await(t, "r1's bfdd to have a session with Phloem", func() bool { up, _ := sessions[0](); return up })
			}
			sessions = append(sessions, r2.startBFDD("10.9.0.1"))
		}
		for _, session := range slices.Backward(sessions) {
			await(t, "bfdd's session", func() bool { up, _ := session(); return up })
		}
		var before []int
		for _, session := range sessions {
			_, downs := session()
			before = append(before, downs)
		}
		if order != "after" {
			n.start()
		}
		for _, r := range n.r[1:] {
			await(t, r.name+" to have a session of the kind "+kind, func() bool {
				return r.countBFD(func(s status.BFDSession) bool { return s.Kind == kind && s.State == "up" && s.Age > 3 }) == 1
			})
		}
		for i, session := range sessions {
			if up, downs := session(); !up || downs > before[i] {
				t.Errorf("bfdd's session is up: %t, and has gone down %d times", up, downs)
			}
		}
		r1.expectLogged("bfdd")
		r1.awaitCause(bidirGroup, "bfd-port-taken")
		if out := r1.run("", phloem, "show", "bfd", "--socket", r1.path("s")); !strings.Contains(out, "3784") {
			t.Errorf("show bfd says %s", out)
		}
		lan.ip("link set dev r2 nomaster")
		measured(t, "beside bfdd, "+order, await(t, "r1 to lose r2", func() bool { return r1.row("lan9").Neighbors == 0 }))
		lan.ip("link set dev r2 master br0")
		r1.awaitBFD(1)
	})
}
