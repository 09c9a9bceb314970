package ipcmd

import (
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/phloem-router/phloem/internal/yamlfile"
)

// A Sysctl is a kernel setting of a node's network namespace.
type Sysctl struct{ Key, Value string }

// Only net.* is private to a network namespace. A slash stands for a dot in an interface's name.
var (
	sysctlKey   = regexp.MustCompile(`^net(\.[A-Za-z0-9_-]+(/[A-Za-z0-9_-]+)*)+$`)
	sysctlValue = regexp.MustCompile(`^[A-Za-z0-9 ,_-]{1,100}$`)
	swapDots    = strings.NewReplacer(".", "/", "/", ".")
)

// NewSysctl checks a setting. Its key may also be written as a path.
func NewSysctl(key, value string) (Sysctl, error) {
	s := Sysctl{key, value}
	if strings.HasPrefix(key, "net/") {
		s.Key = swapDots.Replace(key)
	}
	switch {
	case !sysctlKey.MatchString(s.Key):
		text := yamlfile.Quote(key) + " is not supported; a lab can set only net.* sysctls"
		if strings.HasPrefix(key, "net") {
			return s, errors.New(text)
		}
		return s, UnsupportedError(text)
	case !sysctlValue.MatchString(value):
		return s, errors.New("the sysctl needs a value, such as 1")
	}
	return s, nil
}

// Apply sets it in the namespace of the calling thread.
func (s Sysctl) Apply() error {
	if err := os.WriteFile("/proc/sys/"+swapDots.Replace(s.Key), []byte(s.Value), 0); err != nil {
		return fmt.Errorf("setting the sysctl %s to %q: %w", s.Key, s.Value, err)
	}
	return nil
}

// readSysctls reads the arguments of the program sysctl.
func readSysctls(words []string) (all []Sysctl, err error) {
	for _, word := range words {
		if slices.Contains([]string{"-w", "-q", "-qw", "-wq", "--write", "--quiet"}, word) {
			continue
		}
		key, value, _ := strings.Cut(word, "=")
		s, err := NewSysctl(key, value)
		if err != nil {
			return nil, err
		}
		all = append(all, s)
	}
	if len(all) == 0 {
		return nil, errors.New("the command needs KEY=VALUE")
	}
	return all, nil
}

func (c Command) setSysctls() error {
	all, err := readSysctls(c.arguments())
	for _, s := range all {
		err = errors.Join(err, s.Apply())
	}
	return err
}
