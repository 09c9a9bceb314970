package check

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/phloem-router/phloem/labs/internal/expect"
)

// maxAnswer is how much of a server's text a report quotes.
const maxAnswer = 200

// request is what a browser on the host does with a URD link.
func (c *Checker) request(ctx context.Context, host string, a expect.URD, timeout time.Duration) error {
	link := fmt.Sprintf("http://%s/channel?group=%s&", a.Server, a.Group)
	for _, source := range a.Sources {
		_, address := c.lab.Node(source).Attachment()
		link += fmt.Sprintf("source=%s&", address.Addr())
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	got, text, err := c.get(ctx, host, link)
	switch {
	case err != nil:
		return fmt.Errorf("on %s: %w", host, err)
	case got == a.Answer:
		return nil
	case got == expect.Reset:
		return fmt.Errorf(`on %s, the connection to %s was reset, so no router intercepts it; see "phloem show urd"`, host, a.Server)
	}
	return fmt.Errorf("on %s, %s answered %s %q; expected %s", host, a.Server, got, text, a.Answer)
}

// get uses no proxy and follows no redirect, and its one socket is in the host's namespace.
func (c *Checker) get(ctx context.Context, host, link string) (answer, text string, err error) {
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
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, link, nil)
	if err != nil {
		return "", "", err
	}
	response, err := (&http.Transport{DialContext: dial, DisableKeepAlives: true}).RoundTrip(request)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return expect.Reset, "", nil
	} else if err != nil {
		return "", "", err
	}
	defer func() { _ = response.Body.Close() }()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	return strconv.Itoa(response.StatusCode), strings.TrimSpace(string(body)), err
}
