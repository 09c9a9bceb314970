// Package pimd finds troglobit's pimd 2 on this machine, and puts the dump of a
// running one into the terms in which a Phloem router describes itself.
package pimd

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"syscall"
	"time"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/namespace"
)

// Name is the daemon's name among a node's processes.
const Name = "pimd"

// PathEnv names the program of a user's own build.
const PathEnv = "PHLOEM_PIMD"

const (
	packaged = "/usr/sbin/pimd"
	// unpacked is where scripts/in-guest puts it within the user's cache folder,
	// because Debian's package cannot be installed beside FRR's.
	unpacked = "phloem/tools/pimd/usr/sbin/pimd"
)

// ErrNotInstalled means that there is no pimd in either place.
var ErrNotInstalled = errors.New("troglobit pimd is not installed")

// Find returns the program that PathEnv names, or else Debian's.
func Find() (string, error) {
	if own := os.Getenv(PathEnv); own != "" {
		path, err := filepath.Abs(own)
		if err == nil {
			_, err = exec.LookPath(path)
		}
		if err != nil {
			return "", fmt.Errorf("%q is not a program; set %s to troglobit pimd's, such as %s", own, PathEnv, packaged)
		}
		return path, nil
	}
	places := []string{packaged}
	if cache, err := os.UserCacheDir(); err == nil {
		places = append(places, filepath.Join(cache, unpacked))
	}
	for _, path := range places {
		if _, err := exec.LookPath(path); err == nil {
			return path, nil
		}
	}
	return "", ErrNotInstalled
}

const (
	pidFile  = "/run/pimd.pid"
	dumpFile = "/run/pimd/pimd.dump"

	// rpDelay is how long pimd ignores its rp-address lines: until more than 15
	// whole seconds have passed since it started. No option changes that.
	rpDelay = 16 * time.Second

	pollInterval = 25 * time.Millisecond
	// A signal that comes while pimd is busy is noted, but may not be acted on
	// until something else wakes it.
	signalInterval = time.Second
)

// A Daemon is a running pimd.
type Daemon struct {
	namespace.Process
	ns namespace.Namespace
}

// In finds a node's pimd.
func In(ns namespace.Namespace) (Daemon, error) {
	process, err := ns.Find(Name)
	return Daemon{process, ns}, err
}

// Started returns when pimd wrote its PID file. Until then a signal kills it.
func (d Daemon) Started() (time.Time, error) {
	info, err := os.Stat(d.File(pidFile))
	if err != nil {
		return time.Time{}, fmt.Errorf("pimd has not finished starting: %w", err)
	}
	return info.ModTime(), nil
}

// Settle returns once pimd knows its RPs. Before that it drops Joins and IGMP
// reports, and its neighbours would take a minute to repeat theirs.
func (d Daemon) Settle(ctx context.Context) error {
	started, err := d.Started()
	if err != nil {
		return err
	}
	if err := pause(ctx, min(rpDelay, rpDelay-time.Since(started))); err != nil {
		return err
	}
	// It looks at the clock only when something wakes it.
	ctx, cancel := context.WithTimeout(ctx, rpDelay)
	defer cancel()
	_, err = d.dump(ctx)
	return err
}

var release = regexp.MustCompile(`\x00(\d\.\d+\.\d+[\w.+-]*)\x00`)

// Version reads the release out of the program, or returns "unknown". Running
// the program would need the files of the node, which may be a container.
func (d Daemon) Version() (string, error) {
	program, err := os.ReadFile(d.Program())
	if match := release.FindSubmatch(program); match != nil {
		return string(match[1]), nil
	}
	return "unknown", err
}

// Show answers as a Phloem router would, about neighbours and entries.
func (d Daemon) Show(ctx context.Context, q control.Query) (status.Report, error) {
	if q.Topic != status.Neighbors && q.Topic != status.Routes {
		return status.Report{}, fmt.Errorf("pimd cannot be asked about %q", q.Topic)
	}
	devices, err := d.ns.Addresses() // the dump gives no names
	if err != nil {
		return status.Report{}, err
	}
	text, err := d.dump(ctx)
	return readDump(string(text), devices), err
}

// dump has pimd write its state afresh, and waits for the whole of it.
func (d Daemon) dump(ctx context.Context) ([]byte, error) {
	if err := os.Remove(d.File(dumpFile)); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	for signalled := (time.Time{}); d.Running(); {
		if time.Since(signalled) > signalInterval {
			if err := d.Signal(syscall.SIGUSR1); err != nil {
				return nil, err
			}
			signalled = time.Now()
		}
		if err := pause(ctx, pollInterval); err != nil {
			return nil, fmt.Errorf("pimd wrote no %s: %w", dumpFile, err)
		}
		if text, _ := os.ReadFile(d.File(dumpFile)); bytes.Contains(text, []byte(dumpEnd)) {
			return text, nil
		}
	}
	return nil, errors.New("pimd has ended")
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err()
}
