package ipcmd

import (
	"fmt"
	"os/exec"
	"regexp"
	"strings"

	"github.com/phloem-router/phloem/internal/terminal"
	"github.com/phloem-router/phloem/internal/yamlfile"
)

// outward matches the words with which the tools reach another namespace, load a program or
// open a file. Their options could too, but those come before the words that the parser checks.
var outward = regexp.MustCompile(`netns|^xdp|bpf|^obj|^pinned$|^export$|\.\.|^/`)

func confine(words []string) error {
	for _, word := range words {
		if !plainWord.MatchString(word) {
			return fmt.Errorf("%s is not a word of this command; containerlab runs it without a shell", yamlfile.Quote(word))
		}
		if outward.MatchString(word) {
			return UnsupportedError(yamlfile.Quote(word) + " could reach beyond the node")
		}
	}
	return nil
}

// runTool starts the program from the calling thread, and so in its namespace.
func (c Command) runTool() error {
	for _, dir := range []string{"", "/usr/sbin/", "/sbin/", "/usr/bin/"} {
		path, err := exec.LookPath(dir + c.Tool)
		if err != nil {
			continue
		}
		said, err := exec.Command(path, c.arguments()...).CombinedOutput()
		if reason, _, _ := strings.Cut(strings.TrimSpace(string(said)), "\n"); err != nil && reason != "" {
			return fmt.Errorf("%s says: %s", c.Tool, terminal.Escape(reason))
		}
		return err
	}
	if c.Tool == "ethtool" {
		return fmt.Errorf("it needs %s on this machine", c.Tool)
	}
	return fmt.Errorf("it needs %s, of the package iproute2, on this machine", c.Tool)
}
