package deploy

import (
	"cmp"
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

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/namespace"
	"github.com/phloem-router/phloem/labs/internal/pimd"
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

// startRouters starts them all at once, and returns when each answers.
func startRouters(ctx context.Context, t *topology.Topology, dataplane string) error {
	var group errgroup.Group
	for _, n := range t.Nodes {
		if n.Software == "" {
			continue
		}
		group.Go(func() error {
			if err := startRouter(ctx, t, n, dataplane); err != nil {
				return fmt.Errorf("router %s did not start: %w%s", n.Name, err, report.Excerpt(n.Name, LogTail(t.Name, n.Name)))
			}
			return nil
		})
	}
	err := group.Wait()
	return cmp.Or(ctx.Err(), err)
}

// startRouter gives a node's programs one /run, as they would have in a container.
func startRouter(ctx context.Context, t *topology.Topology, n *topology.Node, dataplane string) error {
	log, err := os.OpenFile(logPath(t.Name, n.Name), os.O_WRONLY|os.O_APPEND, 0)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()

	ns := t.Namespace(n.Name)
	var pimdExit <-chan error
	err = ns.Do(func() error {
		if err := privateMounts(); err != nil {
			return err
		}
		config, err := openConfig(t, n)
		if err != nil {
			return err
		}
		defer config.close()
		err = unix.Mount("tmpfs", "/run", "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, "mode=755")
		if err == nil && n.FRR != nil {
			err = startFRR(ctx, n, log)
		}
		switch {
		case err != nil:
			return err
		case n.Software == topology.Phloem:
			return startPhloem(ctx, n, config, dataplane, log)
		case n.Software == topology.Pimd:
			pimdExit, err = launchPimd(n, log)
		}
		return err
	})
	if pimdExit != nil && err == nil {
		return awaitPimd(ctx, ns, pimdExit)
	}
	return err
}

func startPhloem(ctx context.Context, n *topology.Node, config configSource, dataplane string, log *os.File) error {
	if err := linkProgram(n); err != nil {
		return err
	}
	file, err := config.path()
	if err != nil {
		return err
	}
	router := detached(routerProgram, log, "phloem", "run", "--config", file)
	if dataplane != "" {
		router.Args = append(router.Args, "--dataplane", dataplane)
	}
	// A check looks for the socket at its default path.
	router.Env = append(router.Env, slices.DeleteFunc(slices.Clone(n.Env), func(v string) bool { return strings.HasPrefix(v, control.SocketEnv+"=") })...)
	exit, err := launch(router)
	if err != nil {
		return err
	}
	socket := fmt.Sprintf("/proc/%d/root%s", router.Process.Pid, control.DefaultSocket)
	return awaitAnswer(ctx, exit, func(ctx context.Context) error {
		_, err := control.Show(ctx, socket, control.Query{Topic: status.Interfaces})
		return err
	})
}

// detached prepares a process that may outlive this one.
func detached(path string, log *os.File, args ...string) *exec.Cmd {
	return &exec.Cmd{
		Path: path,
		Args: args,
		// The user's PHLOEM_SOCKET and PHLOEM_DATAPLANE are not meant for it.
		Env:    slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PHLOEM_") }),
		Dir:    "/",
		Stdout: log,
		Stderr: log,
		// Neither Ctrl-C nor a closed terminal may reach it.
		SysProcAttr: &syscall.SysProcAttr{Setsid: true},
	}
}

// launch returns a channel that tells how the process ended.
func launch(process *exec.Cmd) (<-chan error, error) {
	if err := process.Start(); err != nil {
		return nil, err
	}
	exit := make(chan error, 1)
	go func() {
		_ = process.Wait() // the state says the same, and also covers status 0
		exit <- errors.New(process.ProcessState.String())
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

func linkProgram(n *topology.Node) error {
	if err := os.Mkdir(filepath.Dir(routerProgram), 0o700); err != nil {
		return err
	}
	// Started through this link, the process is called phloem and not exe.
	return os.Symlink(cmp.Or(n.Program, "/proc/self/exe"), routerProgram)
}

// awaitAnswer asks until a process that is starting answers or exits.
func awaitAnswer(ctx context.Context, exit <-chan error, ask func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	return poll(ctx, startTimeout, func() (bool, error) {
		select {
		case err := <-exit:
			return false, err
		default:
		}
		return ask(ctx) == nil, nil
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

// pimdConfig is in each pimd node's own /run.
const pimdConfig = "/run/pimd.conf"

// launchPimd needs a thread that is in the node's namespaces.
func launchPimd(n *topology.Node, log *os.File) (exit <-chan error, err error) {
	program, err := pimd.Find()
	if err != nil {
		return nil, err
	}
	if err := os.WriteFile(pimdConfig, n.Config, 0o600); err != nil {
		return nil, err
	}
	return launch(detached(program, log, pimd.Name, "--foreground", "--config="+pimdConfig))
}

// awaitPimd needs one that is not, since a node's own /run hides the names of namespaces.
func awaitPimd(ctx context.Context, ns namespace.Namespace, exit <-chan error) error {
	var daemon pimd.Daemon
	err := awaitAnswer(ctx, exit, func(context.Context) (err error) {
		if daemon, err = pimd.In(ns); err == nil {
			_, err = daemon.Started()
		}
		return err
	})
	if err != nil {
		return err
	}
	return daemon.Settle(ctx)
}
