package check

import (
	"context"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/phloem-router/phloem/internal/control"
	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/labs/internal/expect"
	"github.com/phloem-router/phloem/labs/internal/namespace"
)

const (
	// answerTimeout ends the wait for a router that is frozen.
	answerTimeout = 15 * time.Second
	// exitTimeout is how long a router may outlive its socket.
	exitTimeout = 2 * time.Second
)

type router struct {
	name    string
	process namespace.Process
	plane   status.Dataplane
	// ended is set once a step has told the router to end.
	ended bool
}

func findRouter(ctx context.Context, name string, ns namespace.Namespace) (*router, error) {
	process, err := ns.Router()
	if err != nil {
		return nil, err
	}
	r := &router{name: name, process: process}
	answer, err := r.show(ctx, control.Query{Topic: status.Interfaces})
	r.plane = answer.Dataplane
	return r, err
}

func (r *router) show(ctx context.Context, q control.Query) (status.Report, error) {
	limited, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	answer, err := control.Show(limited, r.process.Socket(), q)
	if err == nil {
		return answer, nil
	}
	// If the router is on its way out, that is the failure to report.
	for deadline := time.Now().Add(exitTimeout); r.process.Running() && time.Now().Before(deadline); {
		if pause(ctx, pollInterval) != nil {
			break
		}
	}
	return answer, fmt.Errorf("%s does not answer: %w", r.name, err)
}

func (r *router) exited() bool { return !r.ended && !r.process.Running() }

// router returns nil for a node that is not one.
func (c *Checker) router(name string) *router {
	if i := slices.IndexFunc(c.routers, func(r *router) bool { return r.name == name }); i >= 0 {
		return c.routers[i]
	}
	return nil
}

func (c *Checker) allRunning() error {
	if i := slices.IndexFunc(c.routers, (*router).exited); i >= 0 {
		return fmt.Errorf("router %s exited unexpectedly", c.routers[i].name)
	}
	return nil
}

func (c *Checker) end(ctx context.Context, a expect.End, timeout time.Duration) error {
	if err := c.allRunning(); err != nil {
		return err
	}
	r, signal := c.router(a.Router), syscall.SIGTERM
	if a.Kill {
		signal = syscall.SIGKILL
	}
	r.ended = true
	if err := r.process.Signal(signal); err != nil {
		return fmt.Errorf("signalling %s: %w", r.name, err)
	}
	gone, err := c.await(ctx, timeout, func() (bool, error) { return !r.process.Running(), nil })
	if err == nil && !gone {
		return fmt.Errorf("%s is still running %v after the signal", r.name, timeout)
	}
	return err
}
