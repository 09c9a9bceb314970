package labs_test

import (
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/goccy/go-yaml"

	"github.com/phloem-router/phloem/internal/testenv"
)

type workflowStep struct {
	Name, Uses, Run string
	With            map[string]string
}

// A job plays the workflow's steps in a repository of a user's. This checkout stands for the one of Phloem,
// and a script for sudo. It notes what apt-get is asked to do, and does not run it.
type job struct {
	t          *testing.T
	steps      []workflowStep
	repository string
	env        []string
}

func newJob(t *testing.T) *job {
	t.Helper()
	text, err := os.ReadFile("../../docs/lab-workflow.yml")
	var workflow struct {
		Env  map[string]string
		Jobs struct {
			Lab struct{ Steps []workflowStep }
		}
	}
	if err := errors.Join(err, yaml.Unmarshal(text, &workflow)); err != nil {
		t.Fatal(err)
	}
	temp := writeLab(t, map[string]string{"sudo": "#!/bin/sh\n[ \"$1\" = apt-get ] || exec \"$@\"\necho \"$@\" >>asked\n"})
	if err := os.Chmod(filepath.Join(temp, "sudo"), 0o755); err != nil {
		t.Fatal(err)
	}
	j := &job{t, workflow.Jobs.Lab.Steps, t.TempDir(), append(os.Environ(),
		"RUNNER_TEMP="+temp, "GITHUB_STEP_SUMMARY=summary.md", "PATH="+temp+":"+os.Getenv("PATH"))}
	for name, value := range workflow.Env {
		j.env = append(j.env, name+"="+value)
	}
	return j
}

func (j *job) play(step workflowStep) error {
	switch action, _, _ := strings.Cut(step.Uses, "@"); {
	case step.Run != "":
		shell := exec.CommandContext(j.t.Context(), testenv.NeedTool(j.t, "bash"), "-e", "-c", step.Run)
		shell.Dir, shell.Env, shell.Stdout, shell.Stderr = j.repository, j.env, j.t.Output(), j.t.Output()
		return shell.Run()
	case action == "actions/checkout" && step.With["path"] != "":
		source, err := filepath.Abs("../..")
		return errors.Join(err, os.Symlink(source, filepath.Join(j.repository, step.With["path"])))
	case action == "actions/setup-go":
		j.has(step.With["go-version-file"], "module github.com/phloem-router/phloem")
	case action == "actions/upload-artifact":
		j.has(step.With["path"]+"/junit.xml", "<testcase")
		j.has(step.With["path"]+"/kept/report.json", `"passed"`)
	}
	return nil
}

func (j *job) playNamed(name string) error {
	for _, step := range j.steps {
		if strings.HasPrefix(step.Name, name) {
			return j.play(step)
		}
	}
	j.t.Fatalf("the workflow has no step %q", name)
	return nil
}

func (j *job) has(file, want string) {
	j.t.Helper()
	if text, err := os.ReadFile(filepath.Join(j.repository, file)); !strings.Contains(string(text), want) {
		j.t.Errorf("%s lacks %q: %v\n%s", file, want, err, text)
	}
}

func TestTheWorkflowChecksAUsersLab(t *testing.T) {
	t.Parallel()
	testenv.NeedRoot(t)
	j := newJob(t)
	lab := filepath.Join(j.repository, "lab")
	phloem(t, "lab", "new", lab, "--line", "2").exits(0)
	for _, step := range j.steps {
		if err := j.play(step); err != nil {
			t.Fatalf("%+v: %v", step, err)
		}
	}
	j.has("lab-results/kept/report.json", `"passed": true`)
	j.has("summary.md", "```mermaid\n---\n")
	j.has("summary.md", "10.0.12.1/24")
	if _, err := os.Stat(filepath.Join(j.repository, "asked")); err == nil {
		t.Error("FRR would be installed for a lab that has none")
	}

	edit(t, lab, "expect.yml", "steps:\n", "steps:\n  - expect: {neighbors: {count: 7}}\n")
	if err := os.RemoveAll(filepath.Join(j.repository, "lab-results")); err != nil || j.playNamed("Check") == nil {
		t.Errorf("a lab that fails does not fail its step: %v", err)
	}
	j.has("lab-results/junit.xml", "<failure")

	edit(t, lab, "lab.clab.yml", "image: phloem,", "image: phloem-frr,")
	if err := j.playNamed("Install FRR"); err != nil {
		t.Error(err)
	}
	j.has("asked", " frr\n")
}
