"""A module for each verb: a case and options in, a result out."""
