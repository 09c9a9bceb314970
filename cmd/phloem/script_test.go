package main

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/phloem-router/phloem/internal/testenv"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"phloem": main, "inject": inject, "fetch": fetch})
}

func runScripts(t *testing.T, dir string) {
	testscript.Run(t, testscript.Params{
		Dir:                 dir,
		RequireExplicitExec: true,
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": exits, "await": await, "on": on, "link": link,
		},
		Setup: func(env *testscript.Env) error {
			env.Setenv("GORACE", "atexit_sleep_ms=0")
			return nil
		},
	})
}

func TestCommands(t *testing.T) { runScripts(t, "testdata/commands") }

// TestNetwork runs real routers and hosts. Its scripts run side by side, so no
// two of them may give a namespace the same name.
func TestNetwork(t *testing.T) {
	for _, tool := range []string{"ip", "tc", "tshark"} {
		testenv.NeedTool(t, tool)
	}
	if !testenv.Isolate(t) {
		return
	}
	if err := syscall.Mount("tmpfs", "/run", "tmpfs", 0, ""); err != nil {
		t.Fatal(err)
	}
	runScripts(t, "testdata/network")
}

// exits STATUS COMMAND... requires an exact exit status.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	got := 0
	var exit *exec.ExitError
	if err := ts.Exec(args[1], args[2:]...); errors.As(err, &exit) {
		got = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(got) != args[0] {
		ts.Fatalf("exit status %d, want %s", got, args[0])
	}
}

// [!] await PATTERN COMMAND... repeats a command until it succeeds and its
// output matches, or with "!" until it does not.
func await(ts *testscript.TestScript, negated bool, args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		command := exec.Command(args[1], args[2:]...)
		command.Dir = ts.MkAbs(".")
		out, err := command.CombinedOutput()
		if err == nil && pattern.Match(out) != negated {
			return
		}
		if time.Now().After(deadline) {
			ts.Fatalf("gave up; the last output was (%v):\n%s", err, out)
		}
	}
}

// on NAMESPACE COMMAND... runs a command in a network namespace.
func on(ts *testscript.TestScript, _ bool, args []string) {
	ts.Check(ts.Exec("ip", append([]string{"netns", "exec"}, args...)...))
}

// link NAMESPACE NAME NAMESPACE NAME [ADDRESS] makes a veth pair. With an
// address, its second end becomes a host's only interface.
func link(ts *testscript.TestScript, _ bool, args []string) {
	ip := func(args ...string) { ts.Check(ts.Exec("ip", args...)) }
	ip("link", "add", args[1], "netns", args[0], "type", "veth", "peer", "name", args[3], "netns", args[2])
	if len(args) == 5 {
		ip("-n", args[2], "address", "add", args[4], "dev", args[3])
		ip("-n", args[2], "link", "set", args[3], "up")
		ip("-n", args[2], "route", "add", "default", "dev", args[3])
	}
}

// inject PROTOCOL HEX sends any bytes to the routers on a host's link.
func inject() {
	protocol, badProtocol := strconv.Atoi(os.Args[1])
	payload, badPayload := hex.DecodeString(os.Args[2])
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_RAW, protocol)
	if err = errors.Join(badProtocol, badPayload, err); err == nil {
		err = syscall.Sendto(fd, payload, 0, &syscall.SockaddrInet4{Addr: [4]byte{224, 0, 0, 13}})
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// fetch ADDRESS prints the metrics there, through no proxy.
func fetch() {
	response, err := (&http.Client{Transport: &http.Transport{}, Timeout: time.Minute}).Get("http://" + os.Args[1] + "/metrics")
	if err == nil {
		_, err = io.Copy(os.Stdout, response.Body)
		err = errors.Join(err, response.Body.Close())
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}
