package kernel

import (
	"fmt"

	"github.com/phloem-router/phloem/mcast/fib"
)

func (f *Forwarder) applyPass(c fib.PassChange) (err error) {
	p := c.Pass
	if !p.From.Is4() || !p.To.Is4() || !p.Source.Is4() || !p.Group.Is4() {
		return nil
	}
	key := &bpfPassKey{Bits: 128, From: p.From.As4(), To: p.To.As4(), Source: p.Source.As4(), Group: p.Group.As4()}
	if c.Tree != 0 {
		f.passes[p], err = c.Tree, f.objects.Passes.Put(key, &bpfPass{Tree: uint32(c.Tree)})
	} else if f.passes[p] != 0 {
		delete(f.passes, p)
		err = f.objects.Passes.Delete(key)
	}
	if err != nil {
		return fmt.Errorf("changing a pass for Registers: %w", err)
	}
	return nil
}
