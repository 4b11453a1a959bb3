package child

import (
	"cmp"
	"os"
	"os/exec"
	"syscall"

	"golang.org/x/sys/windows"
)

// The console sends these to the command too, so this process need only survive them.
var passedOn = []os.Signal{os.Interrupt, syscall.SIGTERM}

// A group is the job object that holds a command and every process that it starts.
type group struct{ job windows.Handle }

func start(command *exec.Cmd) (*group, error) {
	job, err := windows.CreateJobObject(nil, nil)
	if err != nil {
		return nil, err
	}
	g := &group{job}
	if err = command.Start(); err == nil {
		errHandle := command.Process.WithHandle(func(process uintptr) { err = windows.AssignProcessToJobObject(job, windows.Handle(process)) })
		if err = cmp.Or(errHandle, err); err == nil {
			return g, nil
		}
		_ = command.Process.Kill()
	}
	g.close()
	return nil, err
}

func (g *group) signal(sig os.Signal) {
	if sig == os.Kill {
		g.terminate()
	}
}

func (g *group) terminate() { _ = windows.TerminateJobObject(g.job, 1) }

func (g *group) close() { _ = windows.CloseHandle(g.job) }

func statusOf(state *os.ProcessState) int { return state.ExitCode() }
