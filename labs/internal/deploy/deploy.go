// Package deploy builds a topology out of network namespaces and processes,
// and takes it down again.
//
// Each lab that is up has a directory with one entry for every namespace made
// for it. Down trusts only that record, so it never removes what containerlab
// or another lab made, and it works after the lab's files have changed.
package deploy

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/phloem-router/phloem/labs/internal/namespace"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

const (
	recordPrefix = "/run/phloem-lab-"
	logSuffix    = ".log"
)

// Limits on waits that take milliseconds, or in a busy guest many seconds.
const (
	startTimeout    = 3 * time.Minute
	stopTimeout     = 5 * time.Second
	pollInterval    = 25 * time.Millisecond
	maxPollInterval = 250 * time.Millisecond
)

// Record returns the directory that holds a lab's NODE.log files.
func Record(lab string) string { return recordPrefix + lab }

func logPath(lab, node string) string { return filepath.Join(Record(lab), node+logSuffix) }

// envPath is that of the node's variables, with a zero byte between them.
func envPath(lab, node string) string { return filepath.Join(Record(lab), node+".env") }

// Log returns all that a router has logged.
func Log(lab, node string) ([]byte, error) { return os.ReadFile(logPath(lab, node)) }

// IsUp reports whether Up has built the lab and Down has not removed it.
func IsUp(lab string) bool {
	_, err := os.Stat(Record(lab))
	return err == nil
}

// Up builds the lab and returns once every router answers. An empty dataplane
// leaves the choice to each router's configuration. If Up fails, nothing stays.
// It calls any wired functions once the links exist, before a router starts.
func Up(ctx context.Context, t *topology.Topology, dataplane string, wired ...func() error) error {
	if err := os.Mkdir(Record(t.Name), 0o700); errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("lab %s is already up; to start afresh, first type \"phloem lab down %[1]s\"", t.Name)
	} else if err != nil {
		return err
	}
	t = t.WithManagement()
	err := makeNodes(t)
	if err == nil {
		err = wire(ctx, t)
	}
	for i := 0; i < len(wired) && err == nil; i++ {
		err = wired[i]()
	}
	if err == nil {
		err = startRouters(ctx, t, dataplane)
	}
	if err != nil {
		return errors.Join(err, Down(t.Name))
	}
	return nil
}

func makeNodes(t *topology.Topology) error {
	for _, n := range t.Nodes {
		if n.Within != "" {
			continue
		}
		ns := t.Namespace(n.Name)
		if err := ns.Create(); errors.Is(err, fs.ErrExist) {
			return fmt.Errorf("%s exists already; if containerlab made it, remove that lab with \"containerlab destroy\"", ns)
		} else if err != nil {
			return err
		}
		if err := os.WriteFile(logPath(t.Name, n.Name), nil, 0o600); err != nil {
			return errors.Join(err, ns.Remove())
		}
		if len(n.Env) > 0 {
			if err := os.WriteFile(envPath(t.Name, n.Name), []byte(strings.Join(n.Env, "\x00")), 0o600); err != nil {
				return err
			}
		}
	}
	return nil
}

// Down ends every process in the lab's namespaces and removes them. It does
// nothing to a lab that is not up.
func Down(lab string) error { return remove(lab, syscall.SIGTERM) }

// Discard is Down without the time that routers take to shut down.
func Discard(lab string) error { return remove(lab, syscall.SIGKILL) }

func remove(lab string, first syscall.Signal) error {
	entries, err := os.ReadDir(Record(lab))
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	var all []namespace.Namespace
	for _, entry := range entries {
		if node, ok := strings.CutSuffix(entry.Name(), logSuffix); ok {
			all = append(all, namespace.Of(lab, node))
		}
	}
	if err := endProcesses(all, first); err != nil {
		return err
	}
	for _, ns := range all {
		if err := ns.Remove(); err != nil {
			return err
		}
	}
	return os.RemoveAll(Record(lab))
}

// endProcesses signals the namespaces' processes, and kills those that do not end.
func endProcesses(all []namespace.Namespace, first syscall.Signal) error {
	signal := func(signal syscall.Signal) (empty bool, err error) {
		empty = true
		for _, ns := range all {
			processes, err := ns.Processes()
			if err != nil && !errors.Is(err, fs.ErrNotExist) {
				return false, err
			}
			for _, p := range processes {
				empty = false
				if err := p.Signal(signal); err != nil {
					return false, fmt.Errorf("ending a process in %s: %w", ns, err)
				}
			}
		}
		return empty, nil
	}
	if _, err := signal(first); err != nil {
		return err
	}
	if poll(context.Background(), stopTimeout, func() (bool, error) { return signal(0) }) == nil {
		return nil
	}
	if err := poll(context.Background(), stopTimeout, func() (bool, error) { return signal(syscall.SIGKILL) }); err != nil {
		return fmt.Errorf("killing the lab's processes: %w", err)
	}
	return nil
}

// poll calls done until it returns true or an error. It asks less often as time
// passes, because in a guest each question takes the CPU from what is awaited.
func poll(ctx context.Context, timeout time.Duration, done func() (bool, error)) error {
	for start := time.Now(); ; {
		if ok, err := done(); ok || err != nil {
			return err
		}
		if time.Since(start) > timeout {
			return fmt.Errorf("gave up after %v", timeout)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(min(pollInterval+time.Since(start)/4, maxPollInterval)):
		}
	}
}
