package check

import (
	"fmt"

	"github.com/phloem-router/phloem/labs/internal/capture"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// A tap hears what passes one interface, in both directions.
type tap struct {
	*capture.Listener
	hearing hearing
}

type taps map[topology.Endpoint]*tap

// openTaps listens on the links. The caller closes the result even after an
// error.
func (c *Checker) openTaps(links []topology.Endpoint) (taps, error) {
	all, known := taps{}, census{}
	for _, link := range links {
		if all[link] != nil {
			continue
		}
		t, err := c.openTap(link, known)
		if err != nil {
			return all, fmt.Errorf("listening on %s: %w", link, err)
		}
		all[link] = t
	}
	return all, nil
}

func (all taps) close() {
	for _, t := range all {
		t.Close()
	}
}

func (c *Checker) openTap(link topology.Endpoint, known census) (*tap, error) {
	names, err := c.names(link, known)
	if err != nil {
		return nil, err
	}
	t := &tap{hearing: hearing{names: names}}
	t.Listener, err = capture.Listen(c.namespace(link.Node), link.Interface, func(f capture.Frame) { t.hearing.add(f.Data) })
	return t, err
}

// heard returns everything up to now, or an error if something was missed.
func (t *tap) heard() (h hearing, err error) {
	err = t.Inspect(func() { h = t.hearing.clone() })
	return h, err
}
