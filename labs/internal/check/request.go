package check

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/phloem-router/phloem/labs/internal/expect"
)

// request has its one socket in the host's namespace.
func (c *Checker) request(ctx context.Context, host string, a expect.Request, timeout time.Duration) error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	// A route by the management network must not take the request out of the lab.
	onLabInterface := func(_, _ string, socket syscall.RawConn) (err error) {
		device, _ := c.lab.Node(host).Attachment()
		closed := socket.Control(func(fd uintptr) { err = syscall.BindToDevice(int(fd), device) })
		return errors.Join(closed, err)
	}
	dial := func(_ context.Context, network, address string) (conn net.Conn, err error) {
		err = c.namespace(host).Do(func() error {
			conn, err = (&net.Dialer{Control: onLabInterface}).DialContext(ctx, network, address)
			return err
		})
		return conn, err
	}
	var sources []netip.Addr
	for _, source := range a.Sources {
		_, address := c.lab.Node(source).Attachment()
		sources = append(sources, address.Addr())
	}
	if err := a.Ask(ctx, dial, a.Group, sources); err != nil {
		return fmt.Errorf("on %s: %w", host, err)
	}
	return nil
}
