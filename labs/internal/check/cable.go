package check

import (
	"fmt"

	"github.com/phloem-router/phloem/labs/internal/capture"
	"github.com/phloem-router/phloem/labs/internal/topology"
)

// listen hands over each frame that passes an interface, with the end of the link that sent it.
// That is the zero Endpoint for a frame that arrives at an interface which is no link's end.
//
// A vendor's router may have renamed its interface, or pass its kernel by. So where the other
// end of the link is an ordinary one, that is the place to listen.
func (c *Checker) listen(at topology.Endpoint, use func(from topology.Endpoint, frame []byte)) (*capture.Listener, error) {
	near := at
	far, linked := c.lab.Peer(at)
	if linked && c.lab.Node(near.Node).Opaque && (!c.lab.Node(far.Node).Opaque || !c.namespace(near.Node).Exists()) {
		near, far = far, near
	}
	l, err := capture.Listen(c.namespace(near.Node), near.Interface, func(f capture.Frame) {
		if f.Outgoing {
			use(near, f.Data)
		} else {
			use(far, f.Data)
		}
	})
	if err != nil {
		return nil, fmt.Errorf("listening on %s: %w", at, err)
	}
	return l, nil
}
