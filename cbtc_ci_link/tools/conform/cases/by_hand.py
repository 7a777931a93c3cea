"""The cases that traffic cannot show, each with the step by which a person checks it."""

from cbtc_ci_link.text.language import mark
from cbtc_ci_link.tools.conform.case import Case, CaseGroup

BY_HAND = CaseGroup(
    "by_hand",
    mark("What a person must check"),
    sent=mark("Nothing."),
    expected=mark("{title}."),
    cases=(
        Case(
            "by_hand.safe_side",
            "8.7 7.2.5",
            "5.3.1.3.2",
            mark("After TTimeOut it takes the safe side for all our devices"),
            step=mark(
                "Run our daemon with permissive values, then stop it on both systems. On the neighbour's display, "
                "every device of ours must be on its safe side after TTimeOut."
            ),
        ),
        Case(
            "by_hand.no_echo",
            "7.2.4",
            None,
            mark("It does not use the data of a packet that echoes 0xFFFFFFFF"),
            step=mark(
                "Run our daemon with permissive values, and block only the direction from the neighbour to us. "
                "After twice TTimeOut, its display must show our devices on their safe side."
            ),
        ),
        Case(
            "by_hand.illegal_code",
            "7.4.1",
            "5.3.1.3.1",
            mark("It never reads an illegal code as a permissive value"),
            step=mark(
                "The tester sends no illegal code, because a neighbour without this check could read one as "
                "permissive. Have its vendor show the check on a bench that is joined to no track equipment."
            ),
        ),
        Case(
            "by_hand.illegal_aspect",
            "7.4.3.3",
            None,
            mark("It reads an illegal aspect as a failed lamp"),
            step=mark(
                "Have its vendor send an aspect that is not in table 7, on a bench that is joined to no track "
                "equipment. Its display must show a failed lamp."
            ),
        ),
        Case(
            "by_hand.rejection_alarm",
            None,
            "5.3.1.3.1",
            mark("It records an alarm for a packet that fails its checks"),
            step=mark("Look in its maintenance log for an alarm at the time of the case rejects.type_missing."),
        ),
        Case(
            "by_hand.channel_down",
            "8.6 8.2",
            None,
            mark("It holds a channel to be down after TTimeOut, and up again with one good packet"),
            step=mark(
                "Watch its maintenance display during the case survives.network_a_alone. Its channels on network B "
                "must go down after TTimeOut, and come back when the case ends."
            ),
        ),
        Case(
            "by_hand.standby_alarm",
            "8.8",
            None,
            mark("It raises an alarm when only its standby has lost us"),
            step=mark("With the link up, pull both of its standby's cables to us. It must raise an alarm."),
        ),
        Case(
            "by_hand.other_system",
            "6.3.1",
            "5.1.1",
            mark("Its other system behaves the same"),
            step=mark(
                "Only its main's echo is judged. If it has two systems, switch it over while our daemon runs, and see "
                "that the link stays up. Then run all cases again."
            ),
        ),
        Case(
            "by_hand.devices",
            "5.1",
            "5.3.1",
            mark("Each place in a message stands for the agreed device"),
            step=mark("Test each device and value, point by point, in both directions."),
        ),
    ),
)
