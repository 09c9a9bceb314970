package deploy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/namespace"
	"github.com/phloem-router/phloem/labs/internal/report"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// Each router has a /run of its own, so its socket is at the default path, as
// it is in a container. These files are beside it.
const (
	routerProgram = "/run/phloem/phloem"
	routerConfig  = "/run/phloem/phloem.yml"
)

// How much of a log LogTail returns.
const (
	tailLines = 15
	tailBytes = 256 << 10
)

func startRouters(ctx context.Context, t *topology.Topology, dataplane string) error {
	routers := t.Names((*topology.Node).IsRouter)
	exits := make([]<-chan error, len(routers))
	for i, name := range routers {
		var err error
		if exits[i], err = startRouter(t.Name, t.Node(name), dataplane); err != nil {
			return fmt.Errorf("starting %s: %w", name, err)
		}
	}
	for i, name := range routers {
		err := awaitRouter(ctx, namespace.Of(t.Name, name), exits[i])
		if ctx.Err() != nil {
			return ctx.Err()
		} else if err != nil {
			return fmt.Errorf("router %s did not start: %w%s", name, err, report.Excerpt(name, LogTail(t.Name, name)))
		}
	}
	return nil
}

// startRouter returns a channel that tells how the router ended.
func startRouter(lab string, n *topology.Node, dataplane string) (<-chan error, error) {
	log, err := os.OpenFile(logPath(lab, n.Name), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return nil, err
	}
	defer func() { _ = log.Close() }()

	router := &exec.Cmd{
		Path: routerProgram,
		Args: []string{"phloem", "run", "--config", routerConfig},
		// The user's PHLOEM_SOCKET and PHLOEM_DATAPLANE are not meant for it.
		Env:    slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PHLOEM_") }),
		Dir:    "/",
		Stdout: log,
		Stderr: log,
		// Neither Ctrl-C nor a closed terminal may reach it.
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
	if dataplane != "" {
		router.Args = append(router.Args, "--dataplane", dataplane)
	}
	err = namespace.Of(lab, n.Name).Do(func() error {
		if err := furnishRun(n.Config); err != nil {
			return err
		}
		return router.Start()
	})
	if err != nil {
		return nil, err
	}
	exit := make(chan error, 1)
	go func() {
		_ = router.Wait() // the state says the same, and also covers status 0
		exit <- errors.New(router.ProcessState.String())
	}()
	return exit, nil
}

// privateMounts keeps the calling thread's later mounts to itself.
func privateMounts() error {
	if err := unix.Unshare(unix.CLONE_NEWNS); err != nil {
		return err
	}
	return unix.Mount("", "/", "", unix.MS_SLAVE|unix.MS_REC, "")
}

func furnishRun(config []byte) error {
	if err := privateMounts(); err != nil {
		return err
	}
	if err := unix.Mount("tmpfs", "/run", "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, "mode=755"); err != nil {
		return err
	}
	if err := os.Mkdir(filepath.Dir(routerConfig), 0o700); err != nil {
		return err
	}
	// Started through this link, the process is called phloem and not exe.
	if err := os.Symlink("/proc/self/exe", routerProgram); err != nil {
		return err
	}
	return os.WriteFile(routerConfig, config, 0o600)
}

func awaitRouter(ctx context.Context, ns namespace.Namespace, exit <-chan error) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	return poll(ctx, startTimeout, func() (bool, error) {
		select {
		case err := <-exit:
			return false, err
		default:
		}
		router, err := ns.Router()
		if err == nil {
			_, err = control.Show(ctx, router.Socket(), control.Query{Topic: status.Interfaces})
		}
		return err == nil, nil
	})
}

// LogTail returns the last lines that a router logged. It returns none for a
// lab that Up did not build.
func LogTail(lab, node string) []string {
	log, err := os.Open(logPath(lab, node))
	if err != nil {
		return nil
	}
	defer func() { _ = log.Close() }()
	_, _ = log.Seek(-tailBytes, io.SeekEnd) // a shorter log is read from its start
	text, _ := io.ReadAll(log)
	lines := strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' })
	// What matters of a crash is its start, not the last of its goroutines.
	if i := slices.IndexFunc(lines, isCrash); i >= 0 {
		lines = lines[:min(len(lines), i+tailLines-2)]
	}
	return lines[max(0, len(lines)-tailLines):]
}

func isCrash(line string) bool {
	return strings.HasPrefix(line, "panic: ") || strings.HasPrefix(line, "fatal error: ")
}
