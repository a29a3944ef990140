// Joins stdin and stdout to one conversation of xtaci's kcp-go.
//
//	kcp-cat fast|plain listen      prints its port to stderr
//	kcp-cat fast|plain dial PORT
package main

import (
	"fmt"
	"io"
	"log"
	"net"
	"os"

	kcp "github.com/xtaci/kcp-go"
)

func open(args []string) (*kcp.UDPSession, error) {
	if args[0] == "dial" {
		return kcp.DialWithOptions("127.0.0.1:"+args[1], nil, 0, 0)
	}
	listener, err := kcp.ListenWithOptions("127.0.0.1:0", nil, 0, 0)
	if err != nil {
		return nil, err
	}
	fmt.Fprintln(os.Stderr, listener.Addr().(*net.UDPAddr).Port)
	return listener.AcceptKCP()
}

func main() {
	session, err := open(os.Args[2:])
	if err != nil {
		log.Fatal(err)
	}
	if os.Args[1] == "fast" {
		session.SetStreamMode(true)
		session.SetNoDelay(1, 10, 2, 1)
		session.SetWindowSize(256, 256)
	}
	go io.Copy(os.Stdout, session)
	io.Copy(session, os.Stdin)
}
