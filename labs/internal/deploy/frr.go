package deploy

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/phloem-router/phloem/labs/internal/frr"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// These are in each FRR node's own /run.
const (
	frrConfigDir = "/run/frr-etc"
	frrBinDir    = "/run/frr-bin"
)

// startFRR starts a node's daemons, and has vtysh give them the configuration, as FRR's own
// start script does. The calling thread is in the node's namespaces.
func startFRR(ctx context.Context, n *topology.Node, log *os.File) error {
	install, err := frr.Find()
	if err != nil {
		return err
	}
	daemons, err := install.Select(n.FRR)
	if err != nil {
		return err
	}
	if err := mountFRRFolders(ctx, install, n); err != nil {
		return err
	}
	// A daemon that finds no mgmtd or zebra would wait before it tried again.
	zebra := slices.Index(daemons, frr.Zebra)
	for _, wave := range [][]string{daemons[:zebra], daemons[zebra : zebra+1], daemons[zebra+1:]} {
		if err := startDaemons(ctx, install, wave, log); err != nil {
			return err
		}
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	shell := exec.CommandContext(ctx, install.Shell, "--vty_socket", frr.RunDir, "--config_dir", frrConfigDir, "--boot")
	shell.Dir, shell.Stdout, shell.Stderr = "/", log, log
	if err := shell.Run(); err != nil {
		return fmt.Errorf("FRR refused %s (%w)", n.FRR.Name, err)
	}
	return nil
}

// startDaemons returns once each of them answers.
func startDaemons(ctx context.Context, install frr.Install, names []string, log *os.File) (err error) {
	exits := make([]<-chan error, len(names))
	for i, name := range names {
		// ldpd starts itself again, by the name that it was given.
		exits[i], err = launch(detached(install.Path(name), log, install.Path(name), "--log", "stdout", "--vty_port", "0", "--vty_socket", frr.RunDir,
			"--socket", filepath.Join(frr.RunDir, "zserv.api"), "--pid_file", filepath.Join(frr.RunDir, name+".pid")))
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	for i, name := range names {
		err := awaitAnswer(ctx, exits[i], func(ctx context.Context) error {
			_, err := frr.Router(frr.RunDir).Ask(ctx, name, "show version")
			return err
		})
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

// mountFRRFolders gives the calling thread its own copy of each folder that FRR
// reads or writes, so that the node meets no other FRR on the machine.
func mountFRRFolders(ctx context.Context, install frr.Install, n *topology.Node) error {
	// The daemons run as whichever user they were built for.
	const anyone = 0o777
	err := errors.Join(
		os.Mkdir(frr.RunDir, anyone), os.Chmod(frr.RunDir, anyone),
		os.Mkdir(frrConfigDir, anyone), os.Chmod(frrConfigDir, anyone),
		os.WriteFile(filepath.Join(frrConfigDir, "frr.conf"), n.FRR.Text, 0o644),
		os.WriteFile(filepath.Join(frrConfigDir, "vtysh.conf"), []byte("service integrated-vtysh-config\nhostname "+n.Name+"\n"), 0o644),
		os.Mkdir(frrBinDir, 0o700), os.Symlink(install.Shell, filepath.Join(frrBinDir, frr.Shell)),
	)
	if err != nil {
		return err
	}
	if err := unix.Mount(frrConfigDir, "/etc/frr", "", unix.MS_BIND, ""); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	if share := install.Share(); share != "" {
		if err := unix.Mount("overlay", "/usr/share", "overlay", unix.MS_RDONLY, "lowerdir="+share+":/usr/share"); err != nil {
			return fmt.Errorf("laying %s over /usr/share: %w", share, err)
		}
	}
	zebra, err := filepath.EvalSymlinks(install.Path(frr.Zebra))
	if err != nil {
		return err
	}
	for _, dir := range install.StateDirs(ctx) {
		// A daemon would make a missing folder for all nodes to share. In a guest that fails, and no daemon can.
		_ = os.MkdirAll(dir, 0o755)
		switch target, err := filepath.EvalSymlinks(dir); {
		case err != nil, strings.HasPrefix(target, "/run/"), strings.HasPrefix(zebra, target+"/"), strings.HasPrefix(install.Dir, target+"/"):
		default:
			if err := unix.Mount("tmpfs", target, "tmpfs", unix.MS_NOSUID|unix.MS_NODEV, ""); err != nil {
				return err
			}
		}
	}
	return nil
}
