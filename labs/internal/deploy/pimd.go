package deploy

import (
	"context"
	"os"

	"github.com/phloem-router/phloem/labs/internal/namespace"
	"github.com/phloem-router/phloem/labs/internal/pimd"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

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
