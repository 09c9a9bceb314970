// Package frr finds FRRouting on this machine, and puts the answers of its
// daemons into the terms in which a Phloem router describes itself.
package frr

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
)

// RunDir holds a node's sockets, as it does in an ordinary installation.
const RunDir = "/run/frr"

// DirEnv names the folder with the daemons of a user's own build.
const DirEnv = "PHLOEM_FRR"

const packageDir = "/usr/lib/frr"

// The daemons that answer questions.
const (
	Zebra = "zebra"
	BGPD  = "bgpd"
	PIMD  = "pimd"
)

// Shell is the program that configures and questions the daemons.
const Shell = "vtysh"

// From FRR 9 on, staticd is configured through mgmtd. Earlier builds lack it.
const (
	mgmtd   = "mgmtd"
	staticd = "staticd"
)

// Daemons lists what a node can run. The others connect to the first.
var Daemons = []string{Zebra, mgmtd, staticd, BGPD, PIMD}

// ErrNotInstalled means that there is no FRR where packages put it.
var ErrNotInstalled = errors.New("FRR is not installed")

// An Install gives the paths of the Shell, and of the Daemons that it has.
type Install map[string]string

// Find returns the build that DirEnv names, or else the packaged one.
func Find() (Install, error) {
	own := os.Getenv(DirEnv)
	dir, err := filepath.Abs(cmp.Or(own, unpackedDir(), packageDir))
	if err != nil {
		return nil, err
	}
	found := Install{}
	for _, name := range Daemons {
		path, err := exec.LookPath(filepath.Join(dir, name))
		switch {
		case err == nil:
			found[name] = path
		case name == mgmtd:
		case own == "":
			return nil, ErrNotInstalled
		default:
			return nil, fmt.Errorf("%q has no %s; set %s to the folder with FRR's daemons, such as %s", own, name, DirEnv, packageDir)
		}
	}
	// The daemons are in PREFIX/sbin or PREFIX/lib/frr, and the shell in PREFIX/bin.
	for _, near := range []string{".", "../bin", "../../bin"} {
		if path, err := exec.LookPath(filepath.Join(dir, near, Shell)); err == nil {
			found[Shell] = path
			return found, nil
		}
	}
	return nil, fmt.Errorf("%s is neither in %q nor in a bin folder above it", Shell, dir)
}

// unpackedDir returns the folder in which scripts/install-frr has put daemons, or "".
func unpackedDir() string {
	cache, err := os.UserCacheDir()
	dir := filepath.Join(cache, "phloem/tools/frr-trixie", packageDir)
	if _, missing := os.Stat(dir); err != nil || missing != nil {
		return ""
	}
	return dir
}

// optional gives the lines that call for a daemon. Each takes seconds to start
// in a guest, so a node goes without those that it does not use.
var optional = map[string]*regexp.Regexp{
	staticd: regexp.MustCompile(`(?m)^\s*ip(v6)?\s+route\s`),
	BGPD:    regexp.MustCompile(`(?m)^\s*router\s+bgp\b`),
}

// Needs reports whether a node with this frr.conf runs the daemon.
func Needs(config []byte, daemon string) bool {
	return optional[daemon] == nil || optional[daemon].Match(config)
}

// KernelRoutes reports whether the kernel has the multicast routing that pimd
// forwards with.
func KernelRoutes() bool {
	_, err := os.Stat("/proc/self/net/ip_mr_vif")
	return err == nil
}
