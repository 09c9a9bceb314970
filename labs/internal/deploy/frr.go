package deploy

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/labs/internal/frr"
	"github.com/phloem-router/phloem/labs/internal/namespace"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// These are in each FRR node's own /run.
const (
	frrConfigDir = "/run/frr-etc"
	frrBinDir    = "/run/frr-bin"
)

// startFRR starts a node's daemons, and has vtysh give them the configuration,
// as FRR's own start script does.
func startFRR(ctx context.Context, lab string, n *topology.Node) error {
	install, err := frr.Find()
	if err != nil {
		return err
	}
	log, err := openLog(lab, n.Name)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()

	return namespace.Of(lab, n.Name).Do(func() error {
		if err := furnishFRR(install, n); err != nil {
			return err
		}
		for _, name := range frr.Daemons {
			if install[name] == "" || !frr.Needs(n.Config, name) {
				continue
			}
			if err := startDaemon(ctx, install[name], log); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
		}
		ctx, cancel := context.WithTimeout(ctx, startTimeout)
		defer cancel()
		shell := exec.CommandContext(ctx, install[frr.Shell], "--vty_socket", frr.RunDir, "--config_dir", frrConfigDir, "--boot")
		shell.Dir, shell.Stdout, shell.Stderr = "/", log, log
		if err := shell.Run(); err != nil {
			return fmt.Errorf("FRR refused %s (%w)", n.ConfigName, err)
		}
		return nil
	})
}

// startDaemon returns once the daemon answers. The calling thread is in the
// node's namespaces.
func startDaemon(ctx context.Context, path string, log *os.File) error {
	name := filepath.Base(path)
	exit, err := launch(detached(path, log, name, "--log", "stdout", "--vty_port", "0", "--vty_socket", frr.RunDir,
		"--socket", filepath.Join(frr.RunDir, "zserv.api"), "--pid_file", filepath.Join(frr.RunDir, name+".pid")))
	if err != nil {
		return err
	}
	return awaitAnswer(ctx, exit, func(ctx context.Context) error {
		_, err := frr.Router(frr.RunDir).Ask(ctx, name, "show version")
		return err
	})
}

// furnishFRR gives the calling thread its own copy of each folder that FRR
// reads or writes, so that the node meets no other FRR on the machine.
func furnishFRR(install frr.Install, n *topology.Node) error {
	if err := privateRun(); err != nil {
		return err
	}
	// The daemons run as whichever user they were built for.
	const anyone = 0o777
	err := errors.Join(
		os.Mkdir(frr.RunDir, anyone), os.Chmod(frr.RunDir, anyone),
		os.Mkdir(frrConfigDir, anyone), os.Chmod(frrConfigDir, anyone),
		os.WriteFile(filepath.Join(frrConfigDir, "frr.conf"), n.Config, 0o644),
		os.WriteFile(filepath.Join(frrConfigDir, "vtysh.conf"), []byte("service integrated-vtysh-config\nhostname "+n.Name+"\n"), 0o644),
		os.Mkdir(frrBinDir, 0o700), os.Symlink(install[frr.Shell], filepath.Join(frrBinDir, frr.Shell)),
	)
	if err != nil {
		return err
	}
	if err := unix.Mount(frrConfigDir, "/etc/frr", "", unix.MS_BIND, ""); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, dir := range []string{"/var/tmp", "/var/lib/frr", "/var/log/frr"} {
		if strings.HasPrefix(install[frr.Zebra], dir+"/") {
			continue
		}
		if err := unix.Mount("tmpfs", dir, "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, ""); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
