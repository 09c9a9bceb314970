// Package frr finds FRRouting on this machine, tells which daemons a node's files call
// for, and puts their answers into the terms in which a Phloem router describes itself.
package frr

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
)

// RunDir holds a node's sockets, as it does in an ordinary installation.
const RunDir = "/run/frr"

// DirEnv names the folder with the daemons of a user's own build.
const DirEnv = "PHLOEM_FRR"

const (
	packageDir = "/usr/lib/frr"
	// unpacked is where scripts/install-frr puts FRR 10 within the user's cache folder.
	unpacked = "phloem/tools/frr-trixie"
)

// Shell is the program that configures and questions the daemons.
const Shell = "vtysh"

// ErrNotInstalled means that there is no FRR in either of those places.
var ErrNotInstalled = errors.New("FRR is not installed")

// An Install is one build of FRR.
type Install struct {
	// Dir holds the daemons, and Shell is the path of vtysh.
	Dir, Shell string
}

// Find returns the build that DirEnv names, or else that of scripts/install-frr, or else
// the packaged one.
func Find() (Install, error) {
	own := os.Getenv(DirEnv)
	dir, err := filepath.Abs(cmp.Or(own, unpackedDir(), packageDir))
	if err != nil {
		return Install{}, err
	}
	i := Install{Dir: dir}
	switch {
	case i.Has(Zebra):
	case own == "":
		return i, ErrNotInstalled
	default:
		return i, fmt.Errorf("%q has no %s; set %s to the folder with FRR's daemons, such as %s", own, Zebra, DirEnv, packageDir)
	}
	// The daemons are in PREFIX/sbin or PREFIX/lib/frr, and the shell in PREFIX/bin.
	for _, near := range []string{".", "../bin", "../../bin"} {
		if i.Shell, err = exec.LookPath(filepath.Join(dir, near, Shell)); err == nil {
			return i, nil
		}
	}
	return i, fmt.Errorf("%s is neither in %q nor in a bin folder above it", Shell, dir)
}

func unpackedDir() string {
	cache, err := os.UserCacheDir()
	if i := (Install{Dir: filepath.Join(cache, unpacked, packageDir)}); err == nil && i.Has(Zebra) {
		return i.Dir
	}
	return ""
}

// Path returns that of a daemon.
func (i Install) Path(daemon string) string { return filepath.Join(i.Dir, daemon) }

// Has reports whether the build has a daemon.
func (i Install) Has(daemon string) bool {
	_, err := exec.LookPath(i.Path(daemon))
	return err == nil
}

// Select returns the daemons to start for a node, or an error if the build lacks one.
func (i Install) Select(c *Config) ([]string, error) {
	daemons := slices.DeleteFunc(slices.Clone(c.Daemons), func(name string) bool { return name == Mgmtd && !i.Has(name) })
	for _, name := range daemons {
		if !i.Has(name) {
			return nil, fmt.Errorf("%s calls for %s, which the FRR in %q lacks", c.Name, name, i.Dir)
		}
	}
	return daemons, nil
}

// Share returns the usr/share of a package that was unpacked and not installed, or "". Its
// daemons look for their YANG modules in /usr/share.
func (i Install) Share() string {
	zebra, err := filepath.EvalSymlinks(i.Path(Zebra))
	share := filepath.Join(zebra, "../../../share")
	if _, missing := os.Stat(filepath.Join(share, "yang/modules")); err != nil || missing != nil || share == "/usr/share" {
		return ""
	}
	return share
}

var buildOption = regexp.MustCompile(`'--(prefix|localstatedir|runstatedir)=(/[^']*)'`)

// StateDirs lists the folders outside /run in which the daemons keep files. Among those is
// mgmtd's socket, which no flag moves, so a user's own build is asked how it was configured.
func (i Install) StateDirs(ctx context.Context) []string {
	dirs := []string{"/var/tmp", "/var/lib/frr", "/var/log/frr"}
	if i.Dir == packageDir || i.Dir == unpackedDir() {
		return dirs
	}
	text, _ := exec.CommandContext(ctx, i.Path(Zebra), "--version").Output() // its start will fail too, and say why
	return append(dirs, stateDirs(string(text))...)
}

func stateDirs(version string) []string {
	options := map[string]string{}
	for _, found := range buildOption.FindAllStringSubmatch(version, -1) {
		options[found[1]] = found[2]
	}
	state := cmp.Or(options["localstatedir"], filepath.Join(cmp.Or(options["prefix"], "/usr/local"), "var"))
	if filepath.Base(state) == "frr" { // as builds before FRR 10 were told
		return []string{state}
	}
	return []string{filepath.Join(cmp.Or(options["runstatedir"], filepath.Join(state, "run")), "frr"), filepath.Join(state, "lib/frr")}
}

// KernelRoutes reports whether the kernel has the multicast routing that a daemon forwards
// with. That is true of a daemon that needs none.
func KernelRoutes(daemon string) bool {
	table, needs := map[string]string{PIMD: "ip_mr_vif", PIM6D: "ip6_mr_vif"}[daemon]
	_, err := os.Stat("/proc/self/net/" + table)
	return !needs || err == nil
}
