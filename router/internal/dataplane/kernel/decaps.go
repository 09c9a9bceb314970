package kernel

import (
	"fmt"

	"github.com/phloem-router/phloem/mcast/fib"
	"github.com/phloem-router/phloem/router/internal/dataplane/nexthop"
)

// applyDecaps grants none under IPsec, whose policy may refuse the same Register in the clear.
func (f *Forwarder) applyDecaps(changes []fib.PassChange) (err error) {
	grants := len(changes) > 0 && !nexthop.UnderIPsec()
	for _, c := range changes {
		p := c.Pass
		if !p.From.Is4() || !p.To.Is4() || !p.Source.Is4() || !p.Group.Is4() {
			continue
		}
		key := &bpfDecapKey{Bits: 160, Ifindex: uint32(p.Interface), From: p.From.As4(), To: p.To.As4(), Source: p.Source.As4(), Group: p.Group.As4()}
		if c.Tree != 0 && grants {
			f.decaps[p], err = c.Tree, f.maps["decaps"].Put(key, &bpfDecap{Tree: uint32(c.Tree)})
		} else if f.decaps[p] != 0 {
			delete(f.decaps, p)
			err = f.maps["decaps"].Delete(key)
		}
		if err != nil {
			return fmt.Errorf("changing a decapsulation entry for Registers: %w", err)
		}
	}
	return nil
}
