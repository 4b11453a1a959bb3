//go:build unix

package child

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"golang.org/x/sys/unix"
)

var passedOn = []os.Signal{syscall.SIGHUP, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2}

// guardScript kills its group when its input ends, which is when this process has died, even of SIGKILL.
const guardScript = `trap '' HUP INT QUIT TERM USR1 USR2; echo; read _; kill -KILL 0`

// A group is the process group of a command, which its guard leads.
type group struct {
	guard      *exec.Cmd
	input      io.Closer
	foreground bool // it has been given the terminal
}

func start(command *exec.Cmd) (*group, error) {
	// A suspended process could not renew what lets its command run. The command inherits this.
	signal.Ignore(syscall.SIGTSTP)
	g, err := startGuard()
	if err != nil {
		return nil, fmt.Errorf("starting a shell to watch over the command: %w", err)
	}
	inFront, err := unix.IoctlGetInt(syscall.Stdin, unix.TIOCGPGRP)
	g.foreground = err == nil && inFront == syscall.Getpgrp()
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pgid: g.guard.Process.Pid, Foreground: g.foreground}
	if err := command.Start(); err != nil {
		g.close()
		return nil, err
	}
	return g, nil
}

func startGuard() (_ *group, err error) {
	g := &group{guard: exec.Command("/bin/sh", "-c", guardScript)}
	g.guard.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if g.input, err = g.guard.StdinPipe(); err != nil {
		return nil, err
	}
	output, err := g.guard.StdoutPipe()
	if err == nil {
		err = g.guard.Start()
	}
	if err != nil {
		return nil, err
	}
	if _, err := bufio.NewReader(output).ReadString('\n'); err != nil { // by which it has set its traps
		g.close()
		return nil, err
	}
	return g, nil
}

func (g *group) signal(sig os.Signal) { _ = syscall.Kill(-g.guard.Process.Pid, sig.(syscall.Signal)) }

func (g *group) terminate() { g.signal(syscall.SIGTERM) }

// close leaves alone whatever a command that has ended by itself has left running.
func (g *group) close() {
	_ = g.guard.Process.Kill()
	_, _ = g.guard.Process.Wait()
	_ = g.input.Close()
	if g.foreground {
		signal.Ignore(syscall.SIGTTOU) // or taking the terminal back would suspend this process
		_ = unix.IoctlSetPointerInt(syscall.Stdin, unix.TIOCSPGRP, syscall.Getpgrp())
	}
}

// statusOf counts a signal as shells do.
func statusOf(state *os.ProcessState) int {
	if status := state.Sys().(syscall.WaitStatus); status.Signaled() {
		return 128 + int(status.Signal())
	}
	return state.ExitCode()
}
