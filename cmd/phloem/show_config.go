package main

import (
	"fmt"
	"io"

	"github.com/phloem-router/phloem/internal/status"
	"github.com/phloem-router/phloem/internal/terminal"
)

func printConfig(w io.Writer, c status.Configuration) error {
	_, err := fmt.Fprintf(w, "# In force from %s, with its defaults and without its passwords.\n%s", terminal.Escape(c.File), terminal.EscapeLines(c.Text))
	return err
}
