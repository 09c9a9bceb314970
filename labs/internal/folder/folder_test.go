package folder

import (
	"errors"
	"os"
	"syscall"
	"testing"
)

func TestOnlyOrdinaryFilesInsideTheFolderAreRead(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := errors.Join(
		os.MkdirAll("lab/configs", 0o755),
		os.WriteFile("secret", []byte("outside"), 0o644),
		os.WriteFile("lab/a.clab.yml", nil, 0o644),
		os.WriteFile("lab/._a.clab.yml", nil, 0o644),
		os.WriteFile("lab/configs/r1.yml", []byte("inside"), 0o644),
		os.Symlink("configs/r1.yml", "lab/near"),
		os.Symlink("../secret", "lab/far"),
		syscall.Mkfifo("lab/pipe", 0o644),
	); err != nil {
		t.Fatal(err)
	}
	for _, path := range []string{"lab", "lab/", "./lab/a.clab.yml"} {
		lab, err := Open(path)
		if err != nil || lab.Topology != "a.clab.yml" {
			t.Fatalf("%s gave %+v, %v", path, lab, err)
		}
		for name, want := range map[string]string{
			"./configs/r1.yml": "inside",
			"near":             "inside",
			"../secret":        `"../secret" is not inside the lab's folder`,
			"/secret":          `"/secret" is not inside the lab's folder`,
			"far":              "cannot read lab/far: a symbolic link is absolute or leads out of the lab's folder",
			"pipe":             "cannot read lab/pipe: it is not an ordinary file",
			"configs":          "cannot read lab/configs: it is not an ordinary file",
			"\x1b[2J":          `cannot read "lab/\x1b[2J": no such file or directory`,
		} {
			got, err := lab.Read(name)
			if err != nil {
				got = []byte(err.Error())
			}
			if string(got) != want {
				t.Errorf("%q gave %q, want %q", name, got, want)
			}
		}
	}
}

func TestAFolderNeedsExactlyOneTopology(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := errors.Join(
		os.Mkdir("none", 0o755), os.Mkdir("two", 0o755), os.WriteFile("none/expect.yml", nil, 0o644),
		os.WriteFile("two/a.clab.yml", nil, 0o644), os.WriteFile("two/b.clab.yaml", nil, 0o644),
	); err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{
		"none":            `"none" is not a lab: it holds no NAME.clab.yml`,
		"none/expect.yml": `"none/expect.yml" is not a lab; name a folder, or the NAME.clab.yml in it`,
		"two":             `"two" holds 2 topologies; name one, such as "two/a.clab.yml"`,
	} {
		if _, err := Open(path); err == nil || err.Error() != want {
			t.Errorf("%s gave %v, want %s", path, err, want)
		}
	}
}
