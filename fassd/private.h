/*
 * Runs the daemon for one command of `fassctl run`: until its owner has ended or has sent SIGTERM,
 * and the last of the command's descendants is gone too.
 */
#pragma once

#include "fassd/daemon.h"

void private_run(struct daemon *daemon, pid_t owner);

/* Removes the folder that fassctl made for the socket, if that is empty. */
void private_clean_up(const struct settings *settings);
