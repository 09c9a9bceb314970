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

func startPimd(ctx context.Context, ns namespace.Namespace, n *topology.Node, log *os.File) error {
	program, err := pimd.Find()
	if err != nil {
		return err
	}
	if err := os.WriteFile(pimdConfig, n.Config, 0o600); err != nil {
		return err
	}
	exit, err := launch(detached(program, log, pimd.Name, "--foreground", "--config="+pimdConfig))
	if err != nil {
		return err
	}
	var daemon pimd.Daemon
	err = awaitAnswer(ctx, exit, func(context.Context) (err error) {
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
