"""The headline and the advice for each kind of root cause. The page lists those of one severity in this order."""

from enum import Enum

from cbtc_ci_link.text.language import mark


class RootCauseKind(Enum):
    """A kind of root cause. One that stands for a single alarm has the name of that alarm."""

    NO_DATA = (
        mark("No daemon answers, so the state of every link is unknown"),
        mark("On this host, run systemctl status 'cbtc-ci-link@*'. Start the daemon, or read in its log why it ended."),
    )
    UNDER_TEST = (
        mark("A test tool, not the interlocking, gives the data"),
        mark(
            "Ask who is testing, and whether every neighbour knows. If no test is agreed, end it as the finding says. "
            "Do not put the links into service while this stands."
        ),
    )
    NO_ANSWER = (
        mark("System {system} does not answer"),
        mark(
            "On this host, run systemctl status cbtc-ci-link@{system}. Start the daemon, or read in its log why it "
            "ended. Do not switch over to it."
        ),
    )
    CUT_OFF = (
        mark("System {system} hears neither its twin nor any neighbour"),
        mark("Check that host's network cards and cables, and the power of the network switches."),
    )
    PROVIDER_LOST = (
        mark("The interlocking gives the daemon no valid data"),
        mark("Check that this station's interlocking runs, and that its program is connected to the daemon."),
    )
    MAIN_UNHEARD = (
        mark("This system is standby, and hears no main"),
        mark("Check the other system's host. If it has failed, the interlocking must make this system main."),
    )
    NO_MAIN = (
        mark("No system of this station is main"),
        mark("Check this station's interlocking: it must make one system main."),
    )
    LOCAL_DUAL_MAIN = (
        mark("Both systems of this station are main"),
        mark("Check this station's interlocking: it must make one system standby."),
    )
    TWIN_DIFFERS = (
        mark("The two systems have different station files"),
        mark("Do not switch over. Give both hosts the agreed station file, and reload."),
    )
    MISMATCH = (
        mark("The settings of {neighbours} differ from the station file"),
        mark(
            "Ask whether either end has just been changed. Compare both with the signed interface table, and correct "
            "the end that is wrong. Do not just copy the neighbour's value."
        ),
    )
    FAR_DUAL_MAIN = (
        mark("Both systems of {neighbours} claim to be main"),
        mark("Call the neighbour: its interlocking must make one system standby."),
    )
    NOT_HEARD = (
        mark("This station is not heard by {neighbours}"),
        mark("The fault is in our sending direction. Call the neighbour, and ask what its own diagnosis says."),
    )
    SILENT_TOGETHER = (
        mark("Nothing valid arrives from {neighbours}"),
        mark("They fell silent together, so check what they share first: this station's cables and network switches."),
    )
    SILENCE = (
        mark("Nothing valid arrives from {neighbours}"),
        mark("Call the neighbour, and ask whether its equipment runs. If it does, check both networks on the way."),
    )
    ONLY_STANDBY = (
        mark("Only the standby of {neighbours} gets through"),
        mark("Call the neighbour, and ask whether one of its systems runs as main."),
    )
    LINK_DOWN = (
        mark("The data from {neighbours} cannot be used"),
        mark("Follow the daemon's finding. If the fault stays, save the alarm history and call the neighbour."),
    )
    MAIN_LINK_DOWN = (
        mark("The main has lost the link to {neighbours}"),
        mark("This standby still has the link. Open the monitor on the main's host to see the cause."),
    )
    LINK_STARTING = (
        mark("The link to {neighbours} is not up yet"),
        mark("Wait a few seconds: the daemon has just started, or has reloaded its station file."),
    )
    SAFE_SIDE_RECEIVED = (
        mark("All that arrives from {neighbours} is the safe side"),
        mark(
            "The link works. Unless every device really is in that state, the neighbour's interlocking gives its "
            "link no data: call the neighbour."
        ),
    )
    SAFE_SIDE_SENT = (
        mark("All that is sent to {neighbours} is the safe side"),
        mark("Unless every device really is in that state, check what this station's interlocking gives the daemon."),
    )
    ILLEGAL_VALUE = (
        mark("An illegal value arrives from {neighbours}"),
        mark("That device reads as its safe side. Tell the neighbour, and compare it in both interface tables."),
    )
    STANDBY_LINK_DOWN = (
        mark("The standby has no link to {neighbours}"),
        mark("Do not switch over: only the main has this link. Check the standby's host and its cables."),
    )
    TWIN_DOWN = (
        mark("The two systems do not hear each other"),
        mark("Do not switch over. Check that the other system's host and daemon run, and both networks between them."),
    )
    HOST_SET_UP = (
        mark("A host's network settings are in the way of system {system}"),
        mark("Have the host's administrator make the change that the finding names."),
    )
    NETWORK_DOWN = (
        mark("Network {network} is down"),
        mark("Check the network switches and cables of network {network}. Do not disturb the other network meanwhile."),
    )
    OFF_NETWORK = (
        mark("System {system} is cut off from network {network}"),
        mark("Check the card and the cable of system {system} on network {network}, and its port on the switch."),
    )
    FAR_SYSTEM_DOWN = (
        mark("System {system} of {neighbours} is not heard"),
        mark("Tell the neighbour. Its other system carries the link, and now has no spare."),
    )
    CHANNEL_DOWN = (
        mark("System {system} of {neighbours} is not heard on network {network}"),
        mark("Ask the neighbour to check that system's cable on network {network}, and compare its address."),
    )
    TWIN_PATH_DOWN = (
        mark("The two systems do not hear each other on network {network}"),
        mark("Check both hosts' cables on network {network}. Do not disturb the other network meanwhile."),
    )
    NETWORKS_NOT_SEPARATE = (
        mark("Networks A and B are not separate"),
        mark("Do what the finding says. Each network needs a card of its own."),
    )
    PERIOD_DIFFERS = (
        mark("The period of {neighbours} differs from the station file"),
        mark("Report it, so that both parties agree on one period."),
    )
    RELOAD_REFUSED = (
        mark("The last reload of the station file was refused"),
        mark("Do not restart the daemon or its host until a reload has succeeded. Each reload lists what is wrong."),
    )
    CYCLE_OVERRUN = (
        mark("The daemon has skipped cycles"),
        mark("If this comes back, look for another program that takes this host's processor or memory."),
    )
    RECORDER_FAILED = (
        mark("Frames are not being recorded"),
        mark("Free the recorder's disk, or check its directory. The links do not depend on it."),
    )
    OTHER = (
        mark("The daemon has raised an alarm"),
        mark("Look the alarm up in the manual's page on troubleshooting."),
    )

    def __init__(self, headline: str, action: str) -> None:
        self.headline = headline
        self.action = action

    @property
    def names_neighbours(self) -> bool:
        return "{neighbours}" in self.headline
